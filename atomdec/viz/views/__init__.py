"""One function a figure. Each draws a result on a sheet, and returns its caption."""
