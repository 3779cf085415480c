package graph

import (
	"bytes"
	"context"
	"errors"
	"io"
	"sync/atomic"

	"github.com/99designs/gqlgen/graphql"

	"overrule/policies"
)

// A query's cost is an estimate, since the length of some lists and the size of
// any text show only when it runs. A budget stops one that turns out far larger.
type budget struct {
	items, bytes atomic.Int64
	reported     atomic.Bool
}

type budgetKey struct{}

const budgetFactor = 4

func withBudget(ctx context.Context, limits *policies.Limits) context.Context {
	b := &budget{}
	b.items.Store(budgetFactor * int64(limits.QueryCost))
	b.bytes.Store(budgetFactor * int64(limits.ChangeBytes))
	return context.WithValue(ctx, budgetKey{}, b)
}

func (b *budget) refuse(ctx context.Context, err error) {
	if !b.reported.Swap(true) {
		graphql.AddError(ctx, err)
	}
}

// marshalList resolves a list's elements in turn. They are in memory, so a
// goroutine for each, as gqlgen would start, costs far more than it saves.
func marshalList(ctx context.Context, length int, _ int64, _ bool, element func(context.Context, int) graphql.Marshaler) graphql.Array {
	if b, ok := ctx.Value(budgetKey{}).(*budget); ok {
		left := b.items.Add(-int64(length))
		if left < 0 {
			b.refuse(ctx, policies.Errorf(policies.TooLarge, "the answer has more than %d times the items that a query may cost (--max-query-cost)", budgetFactor))
			return graphql.Array{graphql.Null}
		}
	}
	items := make(graphql.Array, length)
	for i := range items {
		items[i] = element(graphql.WithFieldContext(ctx, &graphql.FieldContext{Index: &i}), i)
	}
	return items
}

var errOverBudget = errors.New("over budget")

// budgetedBuffer panics when it is full, since marshalers ignore a writer's errors.
type budgetedBuffer struct {
	written bytes.Buffer
	room    int64
}

func (b *budgetedBuffer) Write(p []byte) (int, error) {
	b.room -= int64(len(p))
	if b.room < 0 {
		panic(errOverBudget)
	}
	return b.written.Write(p)
}

func (b *budgetedBuffer) WriteString(s string) (int, error) {
	b.room -= int64(len(s))
	if b.room < 0 {
		panic(errOverBudget)
	}
	return b.written.WriteString(s)
}

func (b *budgetedBuffer) MarshalGQL(w io.Writer) {
	_, _ = w.Write(b.written.Bytes()) // it is gqlgen's buffer
}

// boundAnswer writes out a root field's answer at once, within what is left of the budget.
func boundAnswer(ctx context.Context, next graphql.RootResolver) (answer graphql.Marshaler) {
	answer = next(ctx)
	b, ok := ctx.Value(budgetKey{}).(*budget)
	if !ok || answer == graphql.Null || answer == graphql.RequiredNull {
		return answer
	}
	defer func() {
		if cause := recover(); cause == any(errOverBudget) {
			b.refuse(ctx, policies.Errorf(policies.TooLarge, "the answer is more than %d times the size that a change may be (--max-change-bytes)", budgetFactor))
			answer = graphql.Null
		} else if cause != nil {
			panic(cause)
		}
	}()
	buffer := &budgetedBuffer{room: b.bytes.Load()}
	answer.MarshalGQL(buffer)
	b.bytes.Add(-int64(buffer.written.Len()))
	return buffer
}
