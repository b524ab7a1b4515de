"""Reading files, folders, frames and arrays into the fields of a `Dataset`."""
