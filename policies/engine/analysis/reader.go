package analysis

import (
	"slices"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies/engine/paths"
	"overrule/policies/engine/sandbox"
	"overrule/policies/engine/source"
)

// Read returns the facts of one rule, without those of the rules that it uses,
// and each mention of data in it. The compiler must have resolved the rule's
// references, and must not yet have rewritten it in any other way.
func Read(rule *ast.Rule) (*Facts, []Reference) {
	r := &ruleReader{rule: rule}
	r.visitor = ast.NewGenericVisitor(r.visit)
	for branch := rule; branch != nil; branch = branch.Else {
		r.walk(branch.Head.Ref()[1:]...)
		r.walk(branch.Head.Args...)
		r.walk(branch.Head.Key)
		r.readValue(branch.Head.Value)
		r.visitor.Walk(branch.Body)
	}
	return new(r.facts), r.references
}

type ruleReader struct {
	rule       *ast.Rule
	visitor    *ast.GenericVisitor
	facts      Facts
	references []Reference

	ownInput []paths.Path // the parts of the input that are replaced where the reader now is
}

func (r *ruleReader) walk(terms ...*ast.Term) {
	for _, term := range terms {
		if term != nil {
			r.visitor.Walk(term)
		}
	}
}

func (r *ruleReader) readValue(value *ast.Term) {
	if value == nil {
		return
	}
	call, _ := value.Value.(ast.Call)
	addsToInput := len(call) == 3 && call[0].String() == ast.ObjectUnion.Name && ast.InputRootRef.Equal(call[1].Value)
	if addsToInput && slices.Equal(paths.OfRule(r.rule), paths.Transform) {
		r.facts.PassesInput = true
		value = call[2]
	}
	r.walk(value)
}

func (r *ruleReader) visit(node any) (skipChildren bool) {
	switch node := node.(type) {
	case *ast.Expr:
		r.readExpr(node)
		return true
	case *ast.Term:
		switch value := node.Value.(type) {
		case ast.Call:
			r.readCall(value)
			return true
		case ast.Ref, ast.Var:
			r.readRef(source.AsRef(node), node.Location, 0)
			return true
		}
	}
	return false
}

func (r *ruleReader) readExpr(expr *ast.Expr) {
	if source.IsPrint(expr) {
		r.readPrint(expr)
		return
	}
	outer := r.ownInput
	for _, with := range expr.With {
		if target := source.AsRef(with.Target); target.HasPrefix(ast.InputRootRef) {
			r.ownInput = append(slices.Clip(r.ownInput), paths.Of(target))
		}
	}
	if terms, isCall := expr.Terms.([]*ast.Term); isCall {
		r.readCall(terms)
	} else {
		r.visitor.Walk(expr.Terms)
	}
	r.ownInput = outer
	for _, with := range expr.With {
		r.readWith(with)
	}
}

// readPrint keeps only the data that is named. Outside tests and explanations, the compiler takes the call out.
func (r *ruleReader) readPrint(expr *ast.Expr) {
	before := r.facts
	r.walk(expr.Operands()...)
	r.facts.Inputs = before.Inputs
	r.facts.Clock = before.Clock
	r.facts.Random = before.Random
	for _, with := range expr.With {
		r.readWith(with)
	}
}

var indexRef = paths.Index.Ref()

func (r *ruleReader) readWith(with *ast.With) {
	r.walk(with.Value)
	target := source.AsRef(with.Target)
	r.facts.UsesWith = r.facts.UsesWith || !target.HasPrefix(paths.ParametersRef)
	if isRequestPart(target) || target.Equal(indexRef) {
		return
	}
	r.facts.MayMock = true
	switch {
	case target.HasPrefix(ast.DefaultRootRef):
		r.facts.Replaced = append(r.facts.Replaced, paths.Of(target))
		r.references = append(r.references, Reference{Path: paths.Of(target), Place: with.Location, IsReplaced: true})
	case ReplacesDocuments(with):
		r.facts.Replaced = append(r.facts.Replaced, paths.Path{})
	}
}

func (r *ruleReader) readCall(terms []*ast.Term) {
	operator, isRef := terms[0].Value.(ast.Ref)
	if !isRef {
		r.walk(terms...)
		return
	}
	arguments := terms[1:]
	if field := fieldOfInput(operator, arguments); field != nil {
		r.readRef(field, arguments[0].Location, 0)
		r.walk(arguments[2:]...)
		return
	}
	if len(arguments) > 0 && TakesFilters(paths.Of(operator)) {
		r.facts.Inputs = append(r.facts.Inputs, filteredFields(r.rule, arguments[0])...)
	}
	r.readRef(operator, terms[0].Location, len(arguments))
	r.walk(arguments...)
}

// fieldOfInput reads object.get(input, "key", …) as input.key, and returns nil for any other call.
func fieldOfInput(operator ast.Ref, arguments []*ast.Term) ast.Ref {
	if len(arguments) < 3 || !operator.Equal(ast.ObjectGet.Ref()) {
		return nil
	}
	object, _ := arguments[0].Value.(ast.Ref)
	_, keyIsString := arguments[1].Value.(ast.String)
	if !keyIsString || !object.HasPrefix(ast.InputRootRef) {
		return nil
	}
	return object.Append(arguments[1])
}

func (r *ruleReader) readRef(ref ast.Ref, place *ast.Location, arity int) {
	r.walk(ref[1:]...)
	path := paths.Of(ref)
	root, isVar := ref[0].Value.(ast.Var)
	switch {
	case !isVar:
		r.walk(ref[0])
	case root == "input":
		r.facts.Inputs = append(r.facts.Inputs, path)
	case root == "data":
		r.facts.Reads = append(r.facts.Reads, path)
		r.references = append(r.references, Reference{Path: path, Place: place, Arity: arity})
		if len(r.ownInput) > 0 {
			r.facts.givenInput = append(r.facts.givenInput, givenRead{path, r.ownInput})
		}
		if arity == 0 && TakesFilters(path) {
			// It stands in for another function, so who knows what filters it gets.
			r.facts.Inputs = append(r.facts.Inputs, paths.Path{})
		}
	case len(path) > 0:
		r.readBuiltin(string(root) + "." + strings.Join(path, "."))
	}
}

var clockBuiltins = []string{
	ast.NowNanos.Name,
	ast.JWTDecodeVerify.Name,
	ast.CryptoX509ParseAndVerifyCertificates.Name,
	ast.CryptoX509ParseAndVerifyCertificatesWithOptions.Name,
}

func (r *ruleReader) readBuiltin(name string) {
	builtin := ast.BuiltinMap[name]
	switch {
	case slices.Contains(clockBuiltins, name):
		r.facts.Clock = true
	case name == ast.RegoMetadataChain.Name:
		r.facts.Annotated = append(r.facts.Annotated, paths.Of(r.rule.Module.Package.Path))
	case sandbox.TakesSchema(name): // OPA marks these only because they may fetch a schema, which is refused here
	case builtin != nil && builtin.Nondeterministic:
		r.facts.Random = true
	}
}
