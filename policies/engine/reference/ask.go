package reference

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/storage"
	"github.com/open-policy-agent/opa/v1/storage/inmem"
	"github.com/open-policy-agent/opa/v1/topdown"

	"overrule/policies"
	"overrule/policies/engine/eval"
	"overrule/policies/engine/paths"
)

// asker asks OPA about one request.
type asker struct {
	ctx  context.Context
	data map[string]any
	// grants puts the granted exceptions in their place, as a set, which OPA's store
	// cannot hold. It is nil if the features have a rule there, which then adds them.
	grants   []*ast.With
	input    *ast.Term
	now      time.Time
	deadline eval.Deadline
}

func (s *System) newAsker(ctx context.Context, request Request) *asker {
	a := &asker{ctx: ctx, data: asJSON(s.owner.Data), input: ast.ObjectTerm(), now: request.Now}
	if request.Input != nil {
		a.input = ast.NewTerm(request.Input)
	}
	for id, owner := range s.owners {
		if owner.Kind != policies.System {
			a.put(paths.Home(owner), asJSON(owner.Data))
		}
		if owner.Kind == policies.Library {
			a.put(paths.Path{"global", id}, asJSON(owner.Data))
		}
	}
	labels := map[string]any{}
	for key, value := range s.owner.Labels {
		labels[key] = value
	}
	a.put(paths.Path{"self", "metadata"}, map[string]any{"system_id": s.owner.ID, "system_type": "template.entitlements:1.0"})
	a.put(paths.Path{"metadata", s.owner.ID, "labels", "labels"}, labels)
	s.putGrants(a, request)
	a.deadline.Start(ctx, s.limits.Evaluation)
	return a
}

func (s *System) putGrants(a *asker, request Request) {
	granted := ast.NewSet()
	for _, grant := range s.owner.Grants {
		if grant.ActiveAt(request.Now) && !slices.Contains(request.Withheld, grant.Name) {
			granted.Add(ast.StringTerm(grant.Name))
		}
	}
	exceptions := paths.Exceptions(s.owner.ID)
	if s.layers[0].hasRules(exceptions) {
		a.put(paths.Granted, ast.MustJSON(granted))
		a.put(paths.Withheld, ast.MustJSON(policies.StringArray(request.Withheld)))
	} else {
		a.grants = []*ast.With{{Target: ast.NewTerm(exceptions.Ref()), Value: ast.NewTerm(granted)}}
	}
}

func asJSON(data *policies.Document) map[string]any {
	return ast.MustJSON(data.Value()).(map[string]any)
}

func (a *asker) put(path paths.Path, value any) {
	parent := a.data
	for _, key := range path[:len(path)-1] {
		child, isObject := parent[key].(map[string]any)
		if !isObject {
			child = map[string]any{}
			parent[key] = child
		}
		parent = child
	}
	parent[path.Last()] = value
}

// value returns a document, or nil if it is undefined.
func (a *asker) value(compiler *ast.Compiler, path paths.Path) (value *ast.Term, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("OPA failed: %v", cause)
		}
	}()
	store := inmem.NewFromObjectWithOpts(a.data, inmem.OptRoundTripOnWrite(false))
	transaction := storage.NewTransactionOrDie(a.ctx, store)
	defer store.Abort(a.ctx, transaction)
	result := ast.Var("result")
	query := ast.Equality.Expr(ast.NewTerm(path.Ref()), ast.NewTerm(result))
	query.With = a.grants
	results, err := topdown.NewQuery(ast.NewBody(query)).
		WithCompiler(compiler).
		WithStore(store).
		WithTransaction(transaction).
		WithInput(a.input).
		WithTime(a.now).
		WithCancel(&a.deadline).
		Run(a.ctx)
	if err != nil || len(results) == 0 {
		return nil, err
	}
	return results[0][result], nil
}

// members returns what a set holds. OPA reads `set[x] if …` as an object, whose keys then count.
func (a *asker) members(compiler *ast.Compiler, path paths.Path) ([]*ast.Term, error) {
	value, err := a.value(compiler, path)
	if value == nil {
		return nil, err
	}
	switch collection := value.Value.(type) {
	case ast.Set:
		return collection.Slice(), nil
	case ast.Object:
		var keys []*ast.Term
		for _, key := range collection.Keys() {
			if !collection.Get(key).Equal(ast.BooleanTerm(false)) {
				keys = append(keys, key)
			}
		}
		return keys, nil
	}
	return nil, errors.New(path.String() + " is not a set")
}
