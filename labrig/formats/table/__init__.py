"""From text or a workbook to a table with headings and units."""
