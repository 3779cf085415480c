package library

import (
	"fmt"
	"slices"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
)

// RuleRequest describes a rule to build from a snippet.
type RuleRequest struct {
	Snippet    string
	Parameters ast.Value
	Filters    *Filters
	Verdict    policies.Verdict // Abstain decides nothing, and suits entitlements
	Exception  *string
	Title      *string
	Monitor    bool
}

// Filters narrow a rule to requests whose fields match globs.
type Filters struct {
	Actions, Subjects, Resources []string
}

// verdictFields are how a rule's decision starts, for each verdict.
var verdictFields = map[policies.Verdict]string{
	policies.Allow:   `"allowed": true, `,
	policies.Deny:    `"denied": true, `,
	policies.Abstain: "",
}

// Render writes the rule as Rego that can be saved as a module of a system or
// a stack. Every value of the request appears in it as a literal.
// If it cannot, it returns every reason, each with its field.
func Render(request RuleRequest) (string, []*policies.Error) {
	const mostErrors = 100
	var errs []*policies.Error
	parameters := request.Parameters
	if parameters == nil {
		parameters = ast.NewObject()
	}
	snippet, err := findSnippet(request.Snippet)
	if err != nil {
		errs = append(errs, err.In("snippet"))
	} else {
		errs = snippet.checkParameters(parameters)
	}
	errs = append(errs, request.Filters.check()...)
	verdict, known := verdictFields[request.Verdict]
	if !known {
		errs = append(errs, policies.Errorf(policies.Invalid, "a rule's verdict is ALLOW, DENY or ABSTAIN").In("verdict"))
	}
	if len(errs) > 0 {
		return "", errs[:min(len(errs), mostErrors)]
	}
	parameters = snippet.withoutBlanks(parameters, request.Verdict)

	title := snippet.Title
	set := "enforce"
	if request.Title != nil {
		title = *request.Title
	}
	if request.Monitor {
		set = "monitor"
	}
	// YAML reads these as line ends, even within quotes.
	title = strings.NewReplacer("\u2028", " ", "\u2029", " ", "\ufffe", "", "\uffff", "").Replace(title)
	var rule strings.Builder
	for _, doubt := range slices.Concat(DoubtFilters(request.Filters.value(request.Verdict)), snippet.DoubtParameters(parameters)) {
		fmt.Fprintf(&rule, "# Warning: %s\n\n", doubt.Message)
	}
	fmt.Fprintf(&rule, "# METADATA\n# title: %s\n%s contains decision if {\n", literal(ast.String(title)), set)
	if request.Exception != nil {
		fmt.Fprintf(&rule, "\tfeatures := data.metadata[data.self.metadata.system_id].features\n\tnot features.exceptions[%s]\n",
			literal(ast.String(*request.Exception)))
	}
	if filters := request.Filters.value(request.Verdict); filters.Len() > 0 {
		fmt.Fprintf(&rule, "\tdata.global.systemtypes[%q].library.utils.v1.input_includes_requirements(%s)\n", Version, literal(filters))
	}
	result := "message"
	if snippet.GivesEntitlements {
		result = "entz"
	}
	if snippet.isSet {
		fmt.Fprintf(&rule, "\t%s[%s]", snippet.path, result)
	} else {
		fmt.Fprintf(&rule, "\t%s := %s", result, snippet.path)
	}
	if len(snippet.Parameters) > 0 {
		fmt.Fprintf(&rule, " with data.library.parameters as %s", literal(parameters))
	}
	fmt.Fprintf(&rule, "\n\tdecision := {%s%q: %s}\n}\n", verdict, result, result)
	return rule.String(), nil
}

func literal(value ast.Value) []byte { return policies.AppendJSON(nil, value) }

func (f *Filters) value(verdict policies.Verdict) ast.Object {
	filters := ast.NewObject()
	if f == nil {
		return filters
	}
	for name, patterns := range map[string][]string{"actions": f.Actions, "subjects": f.Subjects, "resources": f.Resources} {
		if !isNoLimit(patterns, verdict) {
			filters.Insert(ast.StringTerm(name), ast.NewTerm(policies.StringArray(patterns)))
		}
	}
	return filters
}
