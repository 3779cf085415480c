package library

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/gobwas/glob"
	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
)

func (f *Filters) check() (errs []*policies.Error) {
	if f == nil {
		return nil
	}
	check := func(field string, patterns []string) {
		for i, pattern := range patterns {
			if !isValidGlob(pattern) {
				errs = append(errs, policies.Errorf(policies.Invalid, "the filter %s is not a valid glob", policies.Quote(pattern)).In("filters", field, strconv.Itoa(i)))
			}
		}
	}
	check("actions", f.Actions)
	check("subjects", f.Subjects)
	check("resources", f.Resources)
	return errs
}

func (s *Snippet) checkParameters(given ast.Value) (errs []*policies.Error) {
	refuse := func(name, format string, args ...any) {
		errs = append(errs, policies.Errorf(policies.Invalid, format, args...).In("parameters", name))
	}
	document := policies.NewDocument(given)
	if !document.IsObject() {
		return []*policies.Error{policies.Errorf(policies.Invalid, "the parameters must be a JSON object").In("parameters")}
	}
	var names []string
	for _, parameter := range s.Parameters {
		names = append(names, parameter.Name)
	}
	for _, name := range document.Keys() {
		if !slices.Contains(names, name) {
			refuse(name, "%s has no parameter %s%s", s.ID, policies.Quote(name), policies.DidYouMean(name, slices.Values(names)))
		}
	}
	for _, parameter := range s.Parameters {
		value := policies.Field(given, parameter.Name)
		if value == nil && parameter.Required {
			refuse(parameter.Name, "%s needs the parameter %q", s.ID, parameter.Name)
		}
		if expected := parameter.objection(value, s.takesGlobs()); expected != "" {
			refuse(parameter.Name, "the parameter %q must be %s, not %s", parameter.Name, expected, policies.ShowValue(value))
		}
	}
	return errs
}

// withoutBlanks leaves out the optional lists that a form sends empty, which the rule would read as "nothing".
func (s *Snippet) withoutBlanks(given ast.Value, verdict policies.Verdict) ast.Value {
	document := policies.NewDocument(given)
	for _, parameter := range s.Parameters {
		value := policies.Field(given, parameter.Name)
		if !parameter.Required && parameter.Type == StringListType && isNoLimit(policies.Strings(value), verdict) {
			document = document.Put(nil, parameter.Name)
		}
	}
	return document.Value()
}

// isNoLimit does not let a row that was left blank turn an allow for someone into an allow for all.
func isNoLimit(list []string, verdict policies.Verdict) bool {
	return len(list) == 0 || (verdict == policies.Deny && !slices.ContainsFunc(list, isFilled))
}

func isFilled(text string) bool { return strings.TrimSpace(text) != "" }

func (s *Snippet) takesGlobs() bool { return strings.Contains(s.ID, "match_glob") }

// objection says what the value should have been, or "" if it will do.
func (p Parameter) objection(value ast.Value, globs bool) string {
	if value == nil {
		return ""
	}
	text, isString := value.(ast.String)
	switch p.Type {
	case StringListType:
		items, ok := policies.Items(value)
		for _, item := range items {
			_, isString := item.Value.(ast.String)
			ok = ok && (isString || p.Name == "months")
			if ok {
				if expected := itemObjection(p.Name, policies.Text(item.Value), globs); expected != "" {
					return "a list of " + expected
				}
			}
		}
		if !ok {
			return "a list of strings"
		}
	case ObjectType:
		if _, ok := value.(ast.Object); !ok {
			return "an object"
		}
	case TimeType:
		if _, err := time.Parse(time.RFC3339, string(text)); !isString || (text != "" && err != nil) {
			return "an RFC 3339 time, such as 2030-01-31T00:00:00Z"
		}
		if IsBeyondRegoTime(string(text)) {
			return "within the years 1678 to 2261, or left out"
		}
	case TimeZoneType:
		if !isString || !IsTimeZone(string(text)) {
			return "an IANA time zone"
		}
	case StringType:
		if !slices.Contains(p.Choices, string(text)) {
			return fmt.Sprintf("one of %q", p.Choices)
		}
	}
	return ""
}

// itemObjection refuses what could never match, since a deny built on it would silently deny nothing.
func itemObjection(parameter, item string, isGlob bool) string {
	parses := func(layouts ...string) bool {
		return slices.ContainsFunc(layouts, func(layout string) bool {
			_, err := time.Parse(layout, item)
			return err == nil
		})
	}
	switch {
	case parameter == "days" && !parses("Monday"):
		return "days' names, such as Monday"
	case parameter == "months" && !parses("January", "Jan", "1"):
		return "months, such as July, jul or 7"
	case isGlob && !isValidGlob(item):
		return "valid globs"
	}
	return ""
}

func isValidGlob(pattern string) bool {
	_, err := glob.Compile(pattern, '.', '/')
	return err == nil
}

// IsBeyondRegoTime reports whether text is a time that Rego's nanoseconds cannot hold.
func IsBeyondRegoTime(text string) bool {
	instant, err := time.Parse(time.RFC3339, text)
	return err == nil && !time.Unix(0, instant.UnixNano()).Equal(instant)
}

// IsTimeZone reports whether the calendar rules know a zone of that name.
func IsTimeZone(name string) bool {
	_, err := time.LoadLocation(name)
	return err == nil
}
