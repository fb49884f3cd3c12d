"""The one reader of users' tables, which takes CSV files as people and spreadsheets save them."""
