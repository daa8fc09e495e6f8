"""Tables of numbers, from text or a workbook, and what their headers say."""
