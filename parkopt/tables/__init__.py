"""The reader of tables, whole or streamed: text, xlsx, JSON, Parquet and GIS files, and what their cells hold."""
