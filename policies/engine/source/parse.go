package source

import (
	"fmt"
	"regexp"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine/paths"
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

var packageLine = regexp.MustCompile(`^package(\s|$)`)

func hasPackageLine(text string) bool { return packageLine.MatchString(firstCode(text)) }

// firstCode returns the first line that is neither blank nor a comment.
func firstCode(text string) string {
	for line := range strings.Lines(text) {
		code := strings.TrimSpace(line)
		if code != "" && code[0] != '#' {
			return code
		}
	}
	return ""
}
