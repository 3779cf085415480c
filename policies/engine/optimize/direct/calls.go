package direct

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/topdown"

	"overrule/policies/engine/sandbox"
)

// pureBuiltins have at most one result, which depends on their operands alone.
var pureBuiltins = []*ast.Builtin{
	ast.Equal, ast.NotEqual, ast.LessThan, ast.LessThanEq, ast.GreaterThan, ast.GreaterThanEq, ast.Member, sandbox.Same,
	ast.StartsWith, ast.EndsWith, ast.Contains, ast.Lower, ast.Upper, ast.Concat, ast.Sprintf, ast.GlobMatch,
	ast.Count, ast.ObjectGet, ast.IsString, ast.IsNumber, ast.IsBoolean, ast.IsObject, ast.IsArray,
	ast.Weekday, ast.Format, ast.ParseRFC3339Nanos,
}

// call translates a call. If there is one term more than it takes, that term is its output.
func (t *bodyTranslator) call(terms []*ast.Term) step {
	operator, _ := terms[0].Value.(ast.Ref)
	arguments := terms[1:]
	var result operand
	var arity int
	if operator.Equal(nowRef) {
		result = (*Frame).now
	} else if builtin := t.builtinNamed(operator); builtin != nil {
		arity = builtin.Decl.Decl.Arity()
		result = t.builtinCall(builtin, arguments[:arity])
	} else if node := t.rulesAt(operator); node != nil {
		arity = len(node.Values[0].Head.Args)
		result = t.use(node, ast.SingleValue, arguments[:arity])
	}
	if len(arguments) > arity {
		return t.match(arguments[arity], result)
	}
	return isTrue(result)
}

var nowRef = ast.NowNanos.Ref()

func (t *bodyTranslator) builtinNamed(operator ast.Ref) *topdown.Builtin {
	if operator.HasPrefix(ast.DefaultRootRef) {
		return nil
	}
	name := operator.String()
	if builtin := ast.BuiltinMap[name]; slices.Contains(pureBuiltins, builtin) {
		return &topdown.Builtin{Decl: builtin, Func: topdown.GetBuiltin(name)}
	}
	return t.builtins[name]
}

func (t *bodyTranslator) builtinCall(builtin *topdown.Builtin, arguments []*ast.Term) operand {
	return t.operands(arguments).then(func(f *Frame, values []*ast.Term) (*ast.Term, Outcome) {
		if f.call.Cancel.Cancelled() {
			return nil, Unsure
		}
		f.callResult = nil
		err := builtin.Func(f.call, values, f.keepResult)
		if err != nil || f.callResult == nil {
			return nil, Unsure
		}
		return f.callResult, Passed
	})
}
