users:
  ana@acme.test: {department: sales}
  bo@acme.test: {department: people}
  mal@acme.test: {department: sales}
groups:
  staff:
    users: [ana@acme.test, bo@acme.test, mal@acme.test]
  people-team:
    membership-attributes: {department: people}
actions: [read, write, export]
resources:
  /directory: {personal: false}
  /payslips/*: {personal: true}
roles:
  employee:
    allow:
      include:
        - {actions: [read], resources: [/directory, /payslips/*]}
  payroll:
    allow:
      include:
        - {actions: [read, write, export], resources: [/payslips/**]}
role_bindings:
  employee:
    subjects: {ids: [staff]}
  payroll:
    subjects: {ids: [people-team]}
