"""The functions and classes that users see. They only delegate."""
