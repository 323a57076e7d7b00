"""The functions and classes that the annstore package exports."""
