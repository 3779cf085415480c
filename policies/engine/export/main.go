package export

import (
	_ "embed"
	"fmt"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine/paths"
	"overrule/policies/engine/source"
)

//go:embed resolve.rego
var resolveSource string

func generated(name, text string) source.File {
	return source.File{Path: "overrule/" + name, Source: text, Version: ast.RegoV1}
}

// Grants says where a system's Rego expects the set of its unexpired grants.
// Stock OPA must work that set out for each request, by its own clock.
type Grants struct {
	List []policies.Grant
	Path paths.Path
}

// Main returns the modules that make data.main.main of a system's layer, which
// comes first, and its stacks'. With nil grants, the data is to hold them already.
func Main(layers []Layer, grants *Grants) []source.File {
	main := "package main\n\nmain := response if {\n\tresponse := data.overrule.decision.response with input as data.overrule.request.transformed\n"
	if grants != nil {
		main += fmt.Sprintf("\t\twith %s as data.overrule.request.granted\n", grants.Path)
	}
	return []source.File{
		generated("main.rego", main+"}\n"),
		generated("request.rego", requestSource(layers[0], grants)),
		generated("decision.rego", decisionSource(layers)),
		generated("resolve.rego", resolveSource),
	}
}

// FixedMain returns a module in which data.main.main is always one JSON response.
func FixedMain(response []byte) []source.File {
	return []source.File{generated("main.rego", "package main\n\nmain := "+string(response)+"\n")}
}

// requestSource settles the input and the active grants before any policy runs,
// so that a rule that replaces the clock cannot revive an expired grant.
func requestSource(system Layer, grants *Grants) string {
	var out strings.Builder
	out.WriteString("package overrule.request\n\ndefault given := {}\n\ngiven := input\n\n")
	if system.HasTransform {
		withGrants := ""
		if grants != nil {
			withGrants = fmt.Sprintf(" with %s as granted", grants.Path)
		}
		fmt.Fprintf(&out, "transformed := value if {\n\tvalue := %s with input as given%s\n} else := given\n", paths.Transform, withGrants)
	} else {
		out.WriteString("transformed := given\n")
	}
	if grants == nil {
		return out.String()
	}
	if len(grants.List) == 0 {
		out.WriteString("\ngranted := set()\n")
	}
	for _, grant := range grants.List {
		fmt.Fprintf(&out, "\ngranted contains %s", source.Quote(grant.Name))
		if expiry := grant.ExpiresAt; expiry != nil {
			// Nanoseconds overflow an int64 in 2262, but not a Rego number.
			fmt.Fprintf(&out, " if time.now_ns() < %d%09d", max(expiry.Unix(), 1), expiry.Nanosecond())
		}
		out.WriteString("\n")
	}
	return out.String()
}
