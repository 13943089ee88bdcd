def models() -> None:
    """List the built-in models and their presets."""
    from sweep._files import read_text
    from sweep.language._load import built_in_names, model_path, read_model_file

    for name in built_in_names():
        file = read_model_file(read_text(model_path(name)), name)
        print(
            f"{name}\n  {file.description}\n  source:  {file.source}\n  states:  {', '.join(file.equations)}"
        )
        print(f"  presets: {', '.join(file.presets)}\n")
