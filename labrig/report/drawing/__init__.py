"""A Matplotlib figure as SVG and PNG, in a third of the time that `savefig` takes."""
