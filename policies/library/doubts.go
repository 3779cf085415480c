package library

import (
	"fmt"
	"slices"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
)

// Doubt is why a value that Rego gives the library cannot do what its author meant.
type Doubt struct {
	Code, Message string
	Key           string // of the parameter or the filter; "" if it is missing
}

func doubtf(code, key, format string, args ...any) Doubt {
	return Doubt{Code: code, Key: key, Message: fmt.Sprintf(format, args...)}
}

// BadParameterCode is that of most doubts.
const BadParameterCode = "BAD_PARAMETER"

// DoubtParameters checks a literal that is given as data.library.parameters. It passes over
// values that are not constant, and keys that may be meant for another rule.
func (s *Snippet) DoubtParameters(given ast.Value) (doubts []Doubt) {
	document := policies.NewDocument(given)
	if !document.IsObject() {
		return []Doubt{doubtf(BadParameterCode, "", "the parameters of %s must be an object, not %s", s.ID, policies.TypeWithArticle(given))}
	}
	unread := slices.DeleteFunc(document.Keys(), func(key string) bool {
		return slices.ContainsFunc(s.Parameters, func(parameter Parameter) bool { return parameter.Name == key })
	})
	for _, parameter := range s.Parameters {
		value := policies.Field(given, parameter.Name)
		written, _ := policies.Nearest(parameter.Name, slices.Values(unread))
		switch {
		case value != nil:
			doubts = append(doubts, s.doubtValue(parameter, value)...)
		case written != "" && policies.DidYouMean(written, slices.Values([]string{parameter.Name})) != "":
			doubts = append(doubts, doubtf(BadParameterCode, written, "%s has no parameter %s; did you mean %q?", s.ID, policies.Quote(written), parameter.Name))
		case parameter.Required:
			doubts = append(doubts, doubtf(BadParameterCode, "", "%s needs the parameter %q", s.ID, parameter.Name))
		}
	}
	if len(doubts) == 0 && len(unread) > 0 && len(unread) == len(document.Keys()) && len(s.Parameters) > 0 {
		doubts = append(doubts, doubtf(BadParameterCode, unread[0], "%s has no parameter %s, and so is given none: it takes %s", s.ID, policies.Quote(unread[0]), s.parameterNames()))
	}
	return append(doubts, doubtRange(given)...)
}

func (s *Snippet) parameterNames() string {
	names := make([]string, len(s.Parameters))
	for i, parameter := range s.Parameters {
		names[i] = parameter.Name
	}
	return fmt.Sprintf("%q", names)
}

func (s *Snippet) doubtValue(parameter Parameter, value ast.Value) []Doubt {
	if !ast.IsConstant(value) {
		return nil
	}
	name := parameter.Name
	if expected := parameter.objection(value, s.takesGlobs()); expected != "" {
		return []Doubt{doubtf(objectionCode(parameter, value), name, "the parameter %q must be %s, not %s, or %s does not match as it should",
			name, expected, policies.ShowValue(value), s.ID)}
	}
	items, isList := policies.Items(value)
	_, isSet := value.(ast.Set)
	isBlank := !slices.ContainsFunc(items, func(item *ast.Term) bool { return isFilled(policies.Text(item.Value)) })
	switch {
	case !isList:
	case len(items) == 0 && parameter.Required && name != "exclude":
		return []Doubt{doubtf(BadParameterCode, name, "%q is empty, so %s never matches", name, s.ID)}
	case isBlank && !parameter.Required && (len(items) > 0 || !isSet || !s.takesGlobs()):
		return []Doubt{doubtf(BadParameterCode, name, "%q is empty, so %s never matches: for no limit, leave it out", name, s.ID)}
	case s.takesGlobs():
		return doubtLoneStar(name, value)
	case slices.Contains(policies.Strings(value), "*"):
		return []Doubt{doubtf(BadParameterCode, name, `%q is compared as text, so "*" in it stands only for itself`, name)}
	}
	return nil
}

func objectionCode(parameter Parameter, value ast.Value) string {
	switch {
	case parameter.Type == TimeZoneType:
		return "UNKNOWN_TIME_ZONE"
	case parameter.Type == TimeType && IsBeyondRegoTime(policies.Text(value)):
		return "TIME_OUT_OF_RANGE"
	}
	return BadParameterCode
}

func doubtRange(given ast.Value) []Doubt {
	start, startErr := time.Parse(time.RFC3339, policies.Text(policies.Field(given, "start_time")))
	end, endErr := time.Parse(time.RFC3339, policies.Text(policies.Field(given, "end_time")))
	if startErr == nil && endErr == nil && end.Before(start) {
		return []Doubt{doubtf(BadParameterCode, "end_time", "the range ends before it starts, so it never matches: swap start_time and end_time")}
	}
	return nil
}

// DoubtFilters checks a literal that is given to input_includes_requirements.
func DoubtFilters(filters ast.Value) (doubts []Doubt) {
	document := policies.NewDocument(filters)
	for _, name := range document.Keys() {
		value := document.At(name).Value()
		items, isList := policies.Items(value)
		patterns := policies.Strings(value)
		malformed := slices.IndexFunc(patterns, func(pattern string) bool { return !isValidGlob(pattern) })
		meant := policies.SlipOf(name, slices.Values([]string{"actions", "subjects", "resources", "action", "subject", "resource"}))
		switch {
		case meant != "":
			doubts = append(doubts, doubtf(BadParameterCode, name, "the filter %s looks for an input field of that name; did you mean %q?", policies.Quote(name), meant))
		case !ast.IsConstant(value):
		case !isList || len(patterns) < len(items):
			doubts = append(doubts, doubtf(BadParameterCode, name, "the filter %s must be a list of strings, or it never matches", policies.Quote(name)))
		case !slices.ContainsFunc(patterns, isFilled):
			doubts = append(doubts, doubtf(BadParameterCode, name, "the filter %s is empty, so it never matches: for no limit, leave it out", policies.Quote(name)))
		case malformed >= 0:
			doubts = append(doubts, doubtf("MALFORMED_GLOB", name, "%s is not a valid glob, so it matches nothing", policies.Quote(patterns[malformed])))
		default:
			doubts = append(doubts, doubtLoneStar(name, value)...)
		}
	}
	return doubts
}

// doubtLoneStar leaves actions alone, which seldom have a dot or a slash.
func doubtLoneStar(name string, list ast.Value) []Doubt {
	examples := map[string]string{"subjects": "ana@acme.test", "subject": "ana@acme.test", "resources": "/orders/1", "resource": "/orders/1"}
	patterns := policies.Strings(list)
	if examples[name] == "" || !slices.Contains(patterns, "*") || slices.Contains(patterns, "**") {
		return nil
	}
	return []Doubt{doubtf("LONE_STAR", name, `"*" in %q stops at . and /, so it misses %s: to match anything, write "**"`, name, examples[name])}
}
