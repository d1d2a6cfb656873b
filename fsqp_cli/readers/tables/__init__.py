"""Numbers and labels from CSV files and workbooks, as people and spreadsheets save them."""
