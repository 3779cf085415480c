package cli

import (
	"slices"
	"strings"
)

const testFields = `tests {
	owner passed userErrors { code message ` + locationFields + ` }
	tests { package name status output error ` + locationFields + ` failure { source values { name value } ` + locationFields + ` } }
}`

type testReport struct {
	Owner      string
	Passed     bool
	UserErrors []problem
	Tests      []testResult
}

type testResult struct {
	Package, Name, Status, Output, Error string
	Location                             location
	Failure                              *struct {
		Source   string
		Location location
		Values   []struct {
			Name  string
			Value *string
		}
	}
}

func (t *testResult) hasFailed() bool { return t.Status == "FAILED" || t.Status == "ERROR" }

// why returns the lines that tell how a test came to fail.
func (t *testResult) why(in *folders) (lines []string) {
	switch {
	case t.Error != "":
		return strings.Split(t.Error, "\n")
	case t.Status != "FAILED":
		return nil
	case t.Failure == nil:
		return []string{"its value is not true"}
	}
	lines = strings.Split(problem{Message: t.Failure.Source, Location: &t.Failure.Location}.in(in), "\n")
	for _, part := range t.Failure.Values {
		name := strings.Join(strings.Fields(part.Name), " ")
		if part.Value == nil {
			lines = append(lines, "  "+name+" is undefined")
		} else {
			lines = append(lines, "  "+name+" = "+*part.Value)
		}
	}
	return lines
}

func (p *preview) testsPassed() bool {
	return !slices.ContainsFunc(p.Tests, func(report testReport) bool { return !report.Passed })
}

var testColours = map[string]func(string) painted{"PASSED": green, "FAILED": red, "ERROR": red, "SKIPPED": yellow}

func (a *app) describeTests(reports []testReport, in *folders, verbose bool) {
	tally := map[string]int{}
	for _, report := range reports {
		for _, refusal := range report.UserErrors {
			tally["FAILED"]++
			a.out.line("%s %s", red("ERROR"), refusal.in(in))
		}
		for _, test := range report.Tests {
			tally[test.Status]++
			if !verbose && !test.hasFailed() {
				continue
			}
			a.out.line("%s %s", testColours[test.Status](test.Status), problem{Message: test.Name, Location: &test.Location}.in(in))
			for _, line := range slices.AppendSeq(test.why(in), strings.Lines(test.Output)) {
				a.out.line("    %s", painted{text: strings.TrimSuffix(line, "\n")})
			}
		}
	}
	a.out.line("%s %d passed, %d failed, %d skipped.", bold("Rego tests:"), tally["PASSED"], tally["FAILED"]+tally["ERROR"], tally["SKIPPED"])
}
