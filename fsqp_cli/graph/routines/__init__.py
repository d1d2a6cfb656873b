"""Operations on whole matrices, which have several results and their own derivative rules."""
