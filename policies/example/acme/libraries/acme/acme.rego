package libraries.acme

is_contractor(subject) if endswith(subject, "@contractors.acme.test")

is_suspended(subject) if subject in data.libraries.acme.suspended

# The gateway has checked the signature. Policy cares only for the claims.
claims(jwt) := io.jwt.decode(jwt)[1]
