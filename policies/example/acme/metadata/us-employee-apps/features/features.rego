package metadata["us-employee-apps"].features

# Contractors fill in their own timesheets here.
exceptions := {"global.contractors-write"}
