"""The one reader of users' tables, which takes CSV files and workbooks as people save them."""
