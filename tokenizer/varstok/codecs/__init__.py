"""The networks on either side of the tokens: the paper's, and the shipped small one."""
