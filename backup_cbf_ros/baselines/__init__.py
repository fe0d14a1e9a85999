"""The two methods that the paper compares with. They are for study, and guarantee nothing."""
