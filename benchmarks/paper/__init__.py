"""The paper's experiments. docs/paper.md has the commands and the figures."""
