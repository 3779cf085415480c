// Package graph executes GraphQL: gqlgen's generated code, and the limits that
// an operation must be within before it runs.
package graph

//go:generate go run ./generate

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"runtime/debug"
	"strconv"

	"github.com/99designs/gqlgen/graphql"
	"github.com/99designs/gqlgen/graphql/executor"
	"github.com/99designs/gqlgen/graphql/handler/extension"
	"github.com/99designs/gqlgen/graphql/handler/lru"
	"github.com/vektah/gqlparser/v2/ast"
	"github.com/vektah/gqlparser/v2/gqlerror"
	"github.com/vektah/gqlparser/v2/validator/rules"

	"overrule/graph/scalars"
	"overrule/policies"
)

// NewExecutor returns what runs operations, whichever way they arrive.
func NewExecutor(resolvers ResolverRoot, limits *policies.Limits, logger *slog.Logger) *executor.Executor {
	schema := NewExecutableSchema(Config{Resolvers: resolvers})
	parsed := newCache(func(query string, _ *ast.QueryDocument) int { return len(query) })
	e := executor.New(schema)
	e.SetQueryCache(parsed)
	e.SetDefaultRulesFn(func() *rules.Rules {
		all := rules.NewDefaultRules()
		all.AddRule(scalars.KeepDigits.Name, scalars.KeepDigits.RuleFunc)
		return all
	})
	e.Use(extension.Introspection{})
	e.Use(extension.AutomaticPersistedQuery{Cache: newCache(func(_, query string) int { return len(query) })})
	e.Use(&limiter{limits: limits, schema: schema.Schema(), parsed: parsed})
	e.AroundRootFields(boundAnswer)
	e.SetErrorPresenter(func(ctx context.Context, err error) *gqlerror.Error { return present(ctx, err, logger) })
	e.SetRecoverFunc(func(_ context.Context, cause any) error { return fmt.Errorf("panic: %v\n%s", cause, debug.Stack()) })
	return e
}

// cache keeps the most recently used of the values that are small.
type cache[T any] struct {
	graphql.Cache[T]
	size func(key string, value T) int
}

func newCache[T any](size func(string, T) int) *cache[T] {
	const entries = 1000
	return &cache[T]{lru.New[T](entries), size}
}

func (c *cache[T]) Add(ctx context.Context, key string, value T) {
	const largest = 32 << 10
	if c.size(key, value) <= largest {
		c.Cache.Add(ctx, key, value)
	}
}

// limiter is the gqlgen extension that applies validity.go, limits.go and budget.go.
type limiter struct {
	limits *policies.Limits
	schema *ast.Schema
	parsed graphql.Cache[*ast.QueryDocument]
}

func (*limiter) ExtensionName() string { return "Limits" }

func (*limiter) Validate(graphql.ExecutableSchema) error { return nil }

func (l *limiter) MutateOperationParameters(ctx context.Context, params *graphql.RawParams) *gqlerror.Error {
	if _, passedBefore := l.parsed.Get(ctx, params.Query); passedBefore {
		return nil
	}
	return refusal(checkText(params.Query, l.limits))
}

func (l *limiter) MutateOperationContext(_ context.Context, operation *graphql.OperationContext) *gqlerror.Error {
	if err := checkValidity(l.schema, operation); err != nil {
		return refusal(err)
	}
	return refusal(checkOperation(operation.Operation, operation.Variables, l.limits))
}

func (l *limiter) InterceptResponse(ctx context.Context, next graphql.ResponseHandler) *graphql.Response {
	return next(withBudget(ctx, l.limits))
}

func refusal(err error) *gqlerror.Error {
	if err == nil {
		return nil
	}
	return &gqlerror.Error{Err: err, Message: err.Error(), Extensions: map[string]any{"code": policies.CodeOf(err)}}
}

// present is the one place where errors become GraphQL's.
func present(ctx context.Context, err error, logger *slog.Logger) *gqlerror.Error {
	shown := *graphql.DefaultErrorPresenter(ctx, err)
	if shown.Err == nil || shown.Extensions["code"] != nil {
		return &shown // GraphQL's own
	}
	known := policies.Errorf(policies.Invalid, "%s", shown.Message)
	if _, isBadNumber := errors.AsType[*strconv.NumError](err); !isBadNumber {
		known = policies.Public(shown.Err, logger)
	}
	shown.Message = known.Error()
	shown.Extensions = map[string]any{"code": known.Code}
	if len(known.Field) > 0 {
		shown.Extensions["field"] = known.Field
	}
	return &shown
}
