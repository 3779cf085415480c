package source

import (
	"slices"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/format"

	"overrule/policies"
	"overrule/policies/engine/paths"
	"overrule/policies/engine/sandbox"
)

// Format lays a module out as `opa fmt` does. It stays in its version of Rego, and gets no package line if it had none.
func (p Parser) Format(file, text string) (formatted string, errs []*policies.Error) {
	cannot := []*policies.Error{policies.Errorf(policies.Invalid, "OPA's formatter cannot lay this module out without changing it, so it is best left as it is")}
	defer func() {
		if recover() != nil {
			formatted, errs = "", cannot
		}
	}()
	implied := paths.Path{"policy"}
	module, errs := p.parseFile(file, text, implied)
	if errs != nil {
		return "", errs
	}
	span := module.Syntax.RegoVersionSpan()
	version := span.Min()
	if version == ast.RegoV0 && span.Max() != ast.RegoV0 {
		version = ast.RegoV0CompatV1
	}
	laidOut, err := format.AstWithOpts(module.Syntax, format.Opts{RegoVersion: version, Capabilities: sandbox.Capabilities()})
	if err != nil {
		return "", cannot
	}
	formatted = string(laidOut)
	if !hasPackageLine(text) {
		formatted = strings.TrimLeft(strings.TrimPrefix(formatted, PackageLine(implied)), "\n")
	}
	again, errs := p.parseFile(file, formatted, implied)
	if errs != nil || !slices.Equal(meaningOf(module.Syntax), meaningOf(again.Syntax)) {
		return "", cannot
	}
	return formatted, nil
}

// meaningOf spells a module's rules without their layout. It modifies them, since the formatter turns a head's = into :=.
func meaningOf(module *ast.Module) (rules []string) {
	for _, rule := range module.Rules {
		for branch := rule; branch != nil; branch = branch.Else {
			branch.Head.Assign = false
			rules = append(rules, branch.Head.String(), branch.Body.String())
		}
	}
	return rules
}
