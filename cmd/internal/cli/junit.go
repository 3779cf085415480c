package cli

import (
	"encoding/xml"
	"fmt"
	"os"
	"strings"
)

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
