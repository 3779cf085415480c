users:
  ana@acme.test: {department: sales}
  bo@acme.test: {department: people}
resources:
  /partners: {team: sales}
  /partners/*: {team: sales}
