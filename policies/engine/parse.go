package engine

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
)

// module is one parsed Rego file.
type module struct {
	name   string // unique within a compilation
	syntax *ast.Module
	text   string // what syntax was parsed from; "" once it has been rewritten
}

func (m *module) pkg() address { return addressOf(m.syntax.Package.Path) }

// rewritten returns a copy that may be modified.
func (m *module) rewritten() *module { return &module{name: m.name, syntax: m.syntax.Copy()} }

// A module with no package line is parsed with one put above it. This mark on
// its file name tells locate to take that line off again.
const headless = "#headless"

var headlessPlace = regexp.MustCompile(headless + `(:\d+)?`)

func locate(location *ast.Location) *policies.Location {
	if location == nil || location.File == "" {
		return nil
	}
	file, shifted := strings.CutSuffix(location.File, headless)
	line := location.Row
	if shifted {
		line--
	}
	return &policies.Location{File: file, Line: max(line, 1), Column: max(location.Col, 1)}
}

// relocate does for places within a message what locate does for a location.
func relocate(message string) string {
	return headlessPlace.ReplaceAllStringFunc(message, func(place string) string {
		line, err := strconv.Atoi(strings.TrimPrefix(place, headless+":"))
		if err != nil {
			return ""
		}
		return ":" + strconv.Itoa(line-1)
	})
}

func regoError(location *ast.Location, format string, args ...any) *policies.Error {
	return policies.Errorf(policies.InvalidRego, format, args...).At(locate(location))
}

// regoErrors translates what OPA's parser or compiler refused.
func regoErrors(err error, file string) []*policies.Error {
	var list ast.Errors
	if one, ok := errors.AsType[*ast.Error](err); ok {
		list = ast.Errors{one}
	} else if !errors.As(err, &list) {
		list = ast.Errors{{Message: err.Error()}}
	}
	errs := make([]*policies.Error, len(list))
	for i, e := range list {
		message := e.Message
		if _, isExcerpt := e.Details.(*ast.ParserErrorDetail); e.Details != nil && !isExcerpt {
			message += " (" + strings.Join(strings.Fields(strings.Join(e.Details.Lines(), " ")), " ") + ")"
		}
		errs[i] = regoError(e.Location, "%s", relocate(message))
		if errs[i].Location == nil && file != "" {
			errs[i].Location = &policies.Location{File: file, Line: 1, Column: 1}
		}
	}
	return errs
}

// parseModule reads a file as Rego v1 or v0, whichever it is. Without a package
// line it gets the implied package.
func parseModule(file, source string, implied address, nesting int) (*module, []*policies.Error) {
	if line := regoDeeperThan(source, nesting); line > 0 {
		return nil, []*policies.Error{policies.TooDeep("the Rego", nesting).At(&policies.Location{File: file, Line: line, Column: 1})}
	}
	name := file
	if !hasPackage(source) {
		if !ast.IsVarCompatibleString(implied[0]) {
			return nil, regoErrors(fmt.Errorf("the folder %q cannot start a package name: give the module a package line", implied[0]), file)
		}
		name, source = file+headless, packageLine(implied)+source
	}
	syntax, err := parseEitherVersion(name, source)
	if err != nil {
		return nil, regoErrors(err, file)
	}
	if location := chainedDeeperThan(syntax, nesting); location != nil {
		return nil, []*policies.Error{policies.TooDeep("the Rego", nesting).At(locate(location))}
	}
	if location := overlongBody(syntax); location != nil {
		return nil, []*policies.Error{policies.Errorf(policies.TooLarge, "a rule may have at most %d expressions", maxExpressions).At(locate(location))}
	}
	return &module{name: file, syntax: syntax, text: source}, nil
}

func packageLine(pkg address) string {
	line := []byte("package " + pkg[0])
	for _, key := range pkg[1:] {
		line = append(policies.AppendString(append(line, '['), key), ']')
	}
	return string(line) + "\n"
}

var (
	startsWithPackage = regexp.MustCompile(`^(\s|#.*)*package(\s|$)`)
	v1Keyword         = regexp.MustCompile(`(?m)^[^#"\n]*(\s(if|contains)\s|import\s+rego\.v)`)
	v0RuleHead        = regexp.MustCompile(`(?m)^\w+(\[[^\]\n]*\]|\([^)\n]*\))?\s*\{|^import\s+future\.keywords`)
)

func hasPackage(source string) bool {
	for line := range strings.Lines(source) {
		if line = strings.TrimSpace(line); line != "" && line[0] != '#' {
			return startsWithPackage.MatchString(line)
		}
	}
	return false
}

// parseEitherVersion tries v1 first, since v0 misreads some v1 without
// complaint: to it, `x := 1 if {…}` is two rules, one of them named if.
func parseEitherVersion(name, source string) (*ast.Module, error) {
	parse := func(version ast.RegoVersion) (*ast.Module, error) {
		return ast.ParseModuleWithOpts(name, source, ast.ParserOptions{RegoVersion: version, Capabilities: capabilities()})
	}
	v1, v1Err := parse(ast.RegoV1)
	if v1Err == nil && len(ast.CheckRegoV1WithOptions(v1, refusedOnCompiling)) == 0 {
		return v1, nil
	}
	v0, v0Err := parse(ast.RegoV0)
	if v0Err == nil && !slices.ContainsFunc(v0.Rules, namedLikeKeyword) {
		return v0, nil
	}
	if v1Err == nil || v0Err == nil || (v1Keyword.MatchString(source) && !v0RuleHead.MatchString(source)) {
		return v1, v1Err
	}
	return nil, v0Err
}

func namedLikeKeyword(rule *ast.Rule) bool {
	name := rule.Head.Ref()[0].String()
	return name == "if" || (name == "contains" && len(rule.Head.Args) == 0)
}

// refusedOnCompiling is what v0 allows, and v1 parses but does not compile.
var refusedOnCompiling = ast.RegoCheckOptions{NoDuplicateImports: true, NoRootDocumentOverrides: true, NoDeprecatedBuiltins: true}
