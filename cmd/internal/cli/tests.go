package cli

import (
	"encoding/xml"
	"fmt"
	"os"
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

// These are the elements of a JUnit report, with one suite for each owner.
type (
	junitReport struct {
		XMLName xml.Name `xml:"testsuites"`
		junitCounts
		Suites []*junitSuite `xml:"testsuite"`
	}
	junitSuite struct {
		Name string `xml:"name,attr"`
		junitCounts
		Cases []junitCase `xml:"testcase"`
	}
	junitCounts struct {
		Tests    int `xml:"tests,attr"`
		Failures int `xml:"failures,attr"`
		Errors   int `xml:"errors,attr"`
		Skipped  int `xml:"skipped,attr"`
	}
	junitCase struct {
		Name    string     `xml:"name,attr"`
		Class   string     `xml:"classname,attr"`
		File    string     `xml:"file,attr,omitempty"`
		Line    int        `xml:"line,attr,omitempty"`
		Failure *junitNote `xml:"failure"`
		Error   *junitNote `xml:"error"`
		Skipped *junitNote `xml:"skipped"`
		Output  string     `xml:"system-out,omitempty"`
	}
	junitNote struct {
		Message string `xml:"message,attr,omitempty"`
		Text    string `xml:",chardata"`
	}
)

func (c *junitCounts) count(one junitCase) {
	c.Tests++
	switch {
	case one.Failure != nil:
		c.Failures++
	case one.Error != nil:
		c.Errors++
	case one.Skipped != nil:
		c.Skipped++
	}
}

func junitCases(report testReport, in *folders) (cases []junitCase) {
	for _, refusal := range report.UserErrors {
		cases = append(cases, junitCase{Name: "compiling", Class: report.Owner, Error: &junitNote{Message: refusal.in(in)}})
	}
	for _, test := range report.Tests {
		one := junitCase{Name: test.Name, Class: test.Package, File: in.pathOf(test.Location.File), Line: test.Location.Line, Output: test.Output}
		switch why := test.why(in); test.Status {
		case "FAILED":
			one.Failure = &junitNote{Message: why[0], Text: strings.Join(why, "\n")}
		case "ERROR":
			one.Error = &junitNote{Message: test.Error}
		case "SKIPPED":
			one.Skipped = &junitNote{}
		}
		cases = append(cases, one)
	}
	return cases
}

// writeJUnit does nothing if file is "".
func (a *app) writeJUnit(file string, reports []testReport, in *folders) error {
	if file == "" {
		return nil
	}
	var whole junitReport
	for _, report := range reports {
		suite := &junitSuite{Name: report.Owner, Cases: junitCases(report, in)}
		for _, one := range suite.Cases {
			suite.count(one)
			whole.count(one)
		}
		whole.Suites = append(whole.Suites, suite)
	}
	body, err := xml.MarshalIndent(whole, "", "  ")
	if err != nil {
		return err
	}
	text := fmt.Appendf(nil, "%s%s\n", xml.Header, body)
	if file == "-" {
		_, err = a.out.w.Write(text)
		return err
	}
	return os.WriteFile(file, text, 0o644)
}
