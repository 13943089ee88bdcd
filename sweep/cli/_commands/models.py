def models() -> None:
    """List the built-in models and their presets."""
    from sweep._element import array_of
    from sweep.language._load import built_in_names, read_model, read_model_file

    for name in built_in_names():
        file = read_model_file(*read_model(name))
        states = dict.fromkeys(map(array_of, file.initial))
        print(f"{name}\n  {file.description}\n  source:  {file.source}\n  states:  {', '.join(states)}")
        print(f"  presets: {', '.join(file.presets)}\n")
