package source

import (
	"regexp"
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies/engine/sandbox"
)

var (
	v1Keyword  = regexp.MustCompile(`(?m)^[^#"\n]*(\s(if|contains)\s|import\s+rego\.v)`)
	v0RuleHead = regexp.MustCompile(`(?m)^\w+(\[[^\]\n]*\]|\([^)\n]*\))?\s*\{`)
	v0Import   = regexp.MustCompile(`(?m)^import\s+future\.keywords`)
)

// onlyV0Compiles is what v0 allows, and v1 parses but does not compile.
var onlyV0Compiles = ast.RegoCheckOptions{NoDuplicateImports: true, NoRootDocumentOverrides: true, NoDeprecatedBuiltins: true}

func parseAs(version ast.RegoVersion, name, text string) (*ast.Module, error) {
	return ast.ParseModuleWithOpts(name, text, ast.ParserOptions{RegoVersion: version, Capabilities: sandbox.Capabilities()})
}

// parseEitherVersion spares Rego that is plainly v0, as most of DAS's is, from being parsed twice.
func parseEitherVersion(name, text string) (*ast.Module, error) {
	if v0RuleHead.MatchString(text) {
		v0, err := parseAs(ast.RegoV0, name, text)
		if err == nil && cannotBeV1(v0) {
			return v0, nil
		}
	}
	return parsePreferringV1(name, text)
}

// cannotBeV1 reports whether a rule has a body without `if`, and none takes a keyword of v1 for its name.
func cannotBeV1(v0 *ast.Module) bool {
	mayBeMisread := func(rule *ast.Rule) bool { return ast.IsKeywordInRegoVersion(RuleName(rule), ast.RegoV1) }
	lacksIf := func(rule *ast.Rule) bool {
		return len(ast.CheckRegoV1WithOptions(rule, ast.RegoCheckOptions{RequireIfKeyword: true})) > 0
	}
	return !slices.ContainsFunc(v0.Rules, mayBeMisread) && slices.ContainsFunc(v0.Rules, lacksIf)
}

// parsePreferringV1 tries v1 first, since v0 misreads some v1 without
// complaint: to it, `x := 1 if {…}` is two rules, one of them named if.
func parsePreferringV1(name, text string) (*ast.Module, error) {
	v1, v1Err := parseAs(ast.RegoV1, name, text)
	if v1Err == nil && len(ast.CheckRegoV1WithOptions(v1, onlyV0Compiles)) == 0 {
		return v1, nil
	}
	v0, v0Err := parseAs(ast.RegoV0, name, text)
	if v0Err == nil && !slices.ContainsFunc(v0.Rules, isNamedLikeKeyword) {
		return v0, nil
	}
	// Neither will do. The error to show is that of the version that the author meant.
	looksLikeV1 := v1Keyword.MatchString(text) && !v0RuleHead.MatchString(text) && !v0Import.MatchString(text)
	if v1Err == nil || v0Err == nil || looksLikeV1 {
		return v1, v1Err
	}
	return nil, v0Err
}

func isNamedLikeKeyword(rule *ast.Rule) bool {
	name := RuleName(rule)
	return name == "if" || (name == "contains" && len(rule.Head.Args) == 0)
}
