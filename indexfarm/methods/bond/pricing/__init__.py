"""One bond's coupons, cash and yield, whatever index holds it."""
