"""Options side by side: what each averts and costs, which is best at a price, and what is worth knowing."""
