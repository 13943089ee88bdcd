"""When each row of a table is: the period that it stands for, or its instant."""
