package source

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine/paths"
	"overrule/policies/engine/sandbox"
	"overrule/policies/plaintext"
)

// parseFile reads a file as Rego v1 or v0, whichever it is. Without a package
// line it gets the implied package.
func (p Parser) parseFile(file, text string, implied paths.Path) (*Module, []*policies.Error) {
	if err := checkBrackets(file, text, p.Nesting); err != nil {
		return nil, []*policies.Error{err}
	}
	name := file
	written := text
	if !hasPackageLine(text) {
		if !ast.IsVarCompatibleString(implied[0]) {
			return nil, errorsIn(file, fmt.Errorf("the folder %q cannot start a package name: give the module a package line", implied[0]))
		}
		name += addedLineMark
		text = PackageLine(implied) + text
	}
	syntax, err := parseEitherVersion(name, text)
	if err != nil {
		return nil, syntaxErrors(file, written, err)
	}
	if err := checkShape(syntax, p.Nesting); err != nil {
		return nil, []*policies.Error{err}
	}
	return &Module{Name: file, Syntax: syntax, Text: text}, nil
}

// syntaxErrors names a character that came in by pasting, of which OPA says only "illegal token".
func syntaxErrors(file, text string, err error) []*policies.Error {
	errs := errorsIn(file, err)
	stray := plaintext.Stray(text, plaintext.Rego)
	if first := errs[0]; strings.HasPrefix(first.Message, "unexpected , token") && endsInComma(text, first.Location) {
		errs = []*policies.Error{policies.Errorf(policies.InvalidRego, "%s", plaintext.CommaMessage).At(first.Location)}
	}
	if stray == nil {
		return errs
	}
	stray.Location.File = file
	named := policies.Errorf(policies.InvalidRego, "%s", stray.Message).At(stray.Location)
	// OPA may have stopped at another mistake, further up.
	if first := errs[0]; first.Location.Line < stray.Location.Line {
		return []*policies.Error{first, named}
	}
	return []*policies.Error{named}
}

func endsInComma(text string, place *policies.Location) bool {
	lines := strings.Split(text, "\n")
	return place.Line <= len(lines) && strings.HasSuffix(strings.TrimSpace(lines[place.Line-1]), ",")
}

var (
	packageLine = regexp.MustCompile(`^package(\s|$)`)
	v1Keyword   = regexp.MustCompile(`(?m)^[^#"\n]*(\s(if|contains)\s|import\s+rego\.v)`)
	v0RuleHead  = regexp.MustCompile(`(?m)^\w+(\[[^\]\n]*\]|\([^)\n]*\))?\s*\{|^import\s+future\.keywords`)
)

func hasPackageLine(text string) bool {
	for line := range strings.Lines(text) {
		code := strings.TrimSpace(line)
		if code != "" && code[0] != '#' {
			return packageLine.MatchString(code)
		}
	}
	return false
}

// onlyV0Compiles is what v0 allows, and v1 parses but does not compile.
var onlyV0Compiles = ast.RegoCheckOptions{NoDuplicateImports: true, NoRootDocumentOverrides: true, NoDeprecatedBuiltins: true}

// parseEitherVersion tries v1 first, since v0 misreads some v1 without
// complaint: to it, `x := 1 if {…}` is two rules, one of them named if.
func parseEitherVersion(name, text string) (*ast.Module, error) {
	parse := func(version ast.RegoVersion) (*ast.Module, error) {
		return ast.ParseModuleWithOpts(name, text, ast.ParserOptions{RegoVersion: version, Capabilities: sandbox.Capabilities()})
	}
	v1, v1Err := parse(ast.RegoV1)
	if v1Err == nil && len(ast.CheckRegoV1WithOptions(v1, onlyV0Compiles)) == 0 {
		return v1, nil
	}
	v0, v0Err := parse(ast.RegoV0)
	if v0Err == nil && !slices.ContainsFunc(v0.Rules, isNamedLikeKeyword) {
		return v0, nil
	}
	// Neither will do. The error to show is that of the version that the author meant.
	looksLikeV1 := v1Keyword.MatchString(text) && !v0RuleHead.MatchString(text)
	if v1Err == nil || v0Err == nil || looksLikeV1 {
		return v1, v1Err
	}
	return nil, v0Err
}

func isNamedLikeKeyword(rule *ast.Rule) bool {
	name := RuleName(rule)
	return name == "if" || (name == "contains" && len(rule.Head.Args) == 0)
}
