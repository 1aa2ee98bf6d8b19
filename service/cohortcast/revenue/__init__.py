"""Turns a fitted run into published figures, and those into money. It knows no SQL, clock or HTTP.

eligibility                            whether a run's figures are persons by place
overrides, published_places            the figures of an edition, with their draws and sums
published_ages, age_claims             its people by age, and the claims that weigh them
look_up, name_search, edition_changes  what readers ask of an edition
rules, apportionment, payment_unit     a statute, the arithmetic of a split, and the unit that it pays in
allocation, allocation_warnings        the split of a pool, with its uncertainty and its warnings
"""
