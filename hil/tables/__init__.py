"""The one reader of tables, as loggers, people and spreadsheets save them."""
