"""Text for a CSV file that a spreadsheet will open."""


def text_cell(text: str) -> str:
    """A cell that will not be run as a formula."""
    # The csv module does not quote a bare carriage return, and spreadsheets look past leading blanks.
    text = text.encode(errors="backslashreplace").decode().replace("\r\n", "\n").replace("\r", "\n")
    return f"'{text}" if text[:1].isspace() or text.startswith(("=", "+", "-", "@")) else text
