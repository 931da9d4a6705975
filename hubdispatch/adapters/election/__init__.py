"""Elects one of a plant's daemons to command, and shares its state with the others, on etcd.

`lease` is the runtime's port. One of its threads does the rounds of the `candidate`, in which a
standby's `reader` fetches the state; the other is the `writer`'s. Both go through the `gateway`.
"""
