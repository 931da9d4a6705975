"""Seeded takeovers between two real daemons, in real time, with etcd, Mosquitto and Modbus.

Each daemon reaches each of those through proxies of its own, so whatever arrives has a known
sender. A judge that imports nothing from hubdispatch then reads the record.
"""
