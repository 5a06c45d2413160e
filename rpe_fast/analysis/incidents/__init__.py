"""Events grouped across series, with the labels that those series share."""
