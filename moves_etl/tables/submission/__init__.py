"""What every EIS submission has, whether it holds emissions (the `eis` plugin) or county databases (`county`).

`options` are what a user says of its header, and `envelope` renders that header as XML. `agency` checks the sender's
code, `schema` holds the XML to a user's copy of EPA's schema, and `production` promotes a QA file.
"""
