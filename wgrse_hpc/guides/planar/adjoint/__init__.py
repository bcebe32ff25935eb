"""The derivatives of S by a case's numbers, from the fields of one solve."""
