package lint

import (
	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies/engine/paths"
	"overrule/policies/engine/source"
)

// The checks read Rego as it was written, since the compiler takes literals and
// references apart. So they have to work out for themselves what names stand for.

// ruleIndex is all the rules of one owner.
type ruleIndex struct {
	all    []*rule
	byPath map[string][]*rule // by the package and the first name of the head
}

// rule is a rule, with what the names in it stand for.
type rule struct {
	*ast.Rule
	pkg     paths.Path
	imports map[ast.Var]*ast.Term
	// locals has every value that is assigned to each variable. An argument, or the
	// key of a loop, has a nil among them.
	locals map[ast.Var][]*ast.Term
	index  *ruleIndex
}

func newRuleIndex(modules []*source.Module) *ruleIndex {
	index := &ruleIndex{byPath: map[string][]*rule{}}
	for _, module := range modules {
		pkg := module.Package()
		imports := map[ast.Var]*ast.Term{}
		for _, imported := range module.Syntax.Imports {
			imports[imported.Name()] = imported.Path
		}
		for _, written := range module.Syntax.Rules {
			r := &rule{Rule: written, pkg: pkg, imports: imports, locals: localsOf(written), index: index}
			key := r.path().MapKey()
			index.all = append(index.all, r)
			index.byPath[key] = append(index.byPath[key], r)
		}
	}
	return index
}

func (r *rule) path() paths.Path { return r.pkg.Child(source.RuleName(r.Rule)) }

func (i *ruleIndex) at(path paths.Path) []*rule { return i.byPath[path.MapKey()] }

func localsOf(written *ast.Rule) map[ast.Var][]*ast.Term {
	locals := map[ast.Var][]*ast.Term{}
	declare := func(name ast.Var) bool {
		locals[name] = append(locals[name], nil)
		return false
	}
	ast.WalkVars(written.Head.Args, declare)
	ast.WalkExprs(written, func(expr *ast.Expr) bool {
		name, value, assigns := source.Assignment(expr)
		member, collection := loopOf(expr)
		switch {
		case assigns && !ast.RootDocumentNames.Contains(ast.NewTerm(name)):
			locals[name] = append(locals[name], value)
		case expr.IsAssignment():
			ast.WalkVars(expr.Operand(0), declare)
		default:
			ast.WalkVars(source.LoopVariables(expr), declare)
			if collection != nil {
				locals[member][len(locals[member])-1] = anyMemberOf(collection)
			}
		}
		return false
	})
	return locals
}

// loopOf returns x and xs for `some x in xs` and `every x in xs`, and otherwise no collection.
func loopOf(expr *ast.Expr) (member ast.Var, collection *ast.Term) {
	var value *ast.Term
	switch terms := expr.Terms.(type) {
	case *ast.Every:
		value, collection = terms.Value, terms.Domain
	case *ast.SomeDecl:
		membership, isCall := terms.Symbols[0].Value.(ast.Call)
		if !isCall {
			return "", nil
		}
		value, collection = membership[len(membership)-2], membership[len(membership)-1]
	default:
		return "", nil
	}
	member, isName := value.Value.(ast.Var)
	if !isName {
		return "", nil
	}
	return member, collection
}

func anyMemberOf(collection *ast.Term) *ast.Term { return joined(collection, ast.Ref{ast.Wildcard}) }

// spellOut replaces the variable, import or rule name that a term starts with by what
// it stands for, until it starts with data or input, or is a literal.
func (r *rule) spellOut(term *ast.Term) *ast.Term {
	const maxSteps = 8 // it also ends x = x
	for range maxSteps {
		ref := source.AsRef(term)
		value := r.meaningOf(ref[0])
		if value == nil {
			break
		}
		term = joined(value, ref[1:])
	}
	return term
}

// meaningOf returns nil for a term that is not a name, or that may have several values.
func (r *rule) meaningOf(term *ast.Term) *ast.Term {
	if field := fieldGot(term); field != nil {
		return field
	}
	name, isName := term.Value.(ast.Var)
	switch {
	case !isName:
		return nil
	case len(r.locals[name]) == 1:
		return r.locals[name][0]
	case len(r.locals[name]) > 1 || name == "data" || name == "input":
		return nil
	case r.imports[name] != nil:
		return r.imports[name]
	case len(r.index.at(r.pkg.Child(string(name)))) > 0:
		return ast.NewTerm(r.pkg.Child(string(name)).Ref())
	}
	return nil
}

// fieldGot reads object.get(x, "key", …) as x.key, and returns nil for any other term.
func fieldGot(term *ast.Term) *ast.Term {
	call, _ := term.Value.(ast.Call)
	if len(call) != 4 || !ast.ObjectGet.Ref().Equal(call[0].Value) {
		return nil
	}
	if keys, isPath := call[2].Value.(*ast.Array); isPath {
		var rest ast.Ref
		keys.Foreach(func(key *ast.Term) { rest = append(rest, key) })
		return joined(call[1], rest)
	}
	return joined(call[1], ast.Ref{call[2]})
}

func joined(start *ast.Term, rest ast.Ref) *ast.Term {
	if len(rest) == 0 {
		return start
	}
	return ast.NewTerm(source.AsRef(start).Concat(rest))
}

// resolve is spellOut, and also sees through the rules that are only another name
// for something, as `features := data.metadata[…].features` is.
func (r *rule) resolve(term *ast.Term) *ast.Term {
	const maxSteps = 8
	for range maxSteps {
		term = r.spellOut(term)
		definitions, rest := r.index.find(term)
		if len(definitions) != 1 || !definitions[0].isAlias() {
			break
		}
		r = definitions[0]
		term = joined(r.Head.Value, rest)
	}
	return term
}

func (r *rule) isAlias() bool {
	head := r.Head
	return head.Value != nil && len(head.Args) == 0 && len(head.Ref()) == 1 && r.Else == nil && head.Value.Value != ast.Boolean(true)
}

// find returns the rules that a spelt-out reference leads to, and its keys after them.
func (i *ruleIndex) find(term *ast.Term) (definitions []*rule, rest ast.Ref) {
	path, isData := dataPath(term)
	if !isData {
		return nil, nil
	}
	for length := 2; length <= len(path); length++ {
		if definitions := i.at(path[:length]); len(definitions) > 0 {
			return definitions, source.AsRef(term)[1+length:]
		}
	}
	return nil, nil
}

// dataPath reports false for a term that is not a reference under data.
func dataPath(term *ast.Term) (paths.Path, bool) {
	ref, isRef := term.Value.(ast.Ref)
	if !isRef || !ref.HasPrefix(ast.DefaultRootRef) {
		return nil, false
	}
	return paths.Of(ref), true
}

// eachName visits the references and the variables in a part of a rule, and the
// calls of object.get. written is how many keys are written out in that term.
func eachName(node ast.Node, visit func(term *ast.Term, written int)) {
	ast.WalkTerms(node, func(term *ast.Term) (skipInside bool) {
		switch value := term.Value.(type) {
		case ast.Var:
			visit(term, 0)
		case ast.Call:
			visitFieldGot(term, visit)
		case ast.Ref:
			visit(term, len(value)-1)
			for i, part := range value {
				if _, isName := part.Value.(ast.Var); i > 0 || !isName {
					eachName(part, visit)
				}
			}
			return true
		}
		return false
	})
}

func visitFieldGot(term *ast.Term, visit func(term *ast.Term, written int)) {
	call, _ := term.Value.(ast.Call)
	if field := fieldGot(term); field != nil {
		visit(term, len(source.AsRef(field))-len(source.AsRef(call[1])))
	}
}

// eachName visits those of a whole rule, and leaves out the rule's own name.
func (r *rule) eachName(visit func(term *ast.Term, written int)) {
	for branch := r.Rule; branch != nil; branch = branch.Else {
		for _, term := range []*ast.Term{branch.Head.Key, branch.Head.Value} {
			if term != nil {
				eachName(term, visit)
			}
		}
		eachName(branch.Body, visit)
		// A call that stands alone is no term, so eachName does not come to it.
		ast.WalkExprs(branch.Body, func(expr *ast.Expr) bool {
			if terms, isCall := expr.Terms.([]*ast.Term); isCall {
				visitFieldGot(ast.CallTerm(terms...).SetLocation(expr.Location), visit)
			}
			return false
		})
	}
}
