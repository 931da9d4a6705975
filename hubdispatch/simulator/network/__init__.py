"""A district heating network: supply and return pipes between one plant and its buildings.

The demands set the flows (`hydraulics`), the flows say which water goes where (`transport`), and
that gives the temperatures (`heat`). `district` joins all this to a plant's series.
"""
