"""CSV as spreadsheets save it, and what its headings mean."""
