package sourcetest

import (
	"maps"
	"net/http"
	"slices"
	"sync"
	"testing"

	"github.com/elimity-com/scim"
	"github.com/elimity-com/scim/schema"
)

// SCIM is the server of github.com/elimity-com/scim, over resources in memory. It gives at most 100 to a page.
type SCIM struct {
	http.Handler
	Users, Groups *Resources
}

// Attributes are those of one resource.
type Attributes = scim.ResourceAttributes

// Resources are all those of one type. They are only ever listed.
type Resources struct {
	scim.ResourceHandler
	mu   sync.Mutex
	byID map[string]Attributes
	ids  []string // sorted; nil if that is to be done again
}

// NewSCIM returns a server with no resources.
func NewSCIM(t testing.TB) *SCIM {
	s := &SCIM{Users: &Resources{byID: map[string]Attributes{}}, Groups: &Resources{byID: map[string]Attributes{}}}
	var err error
	s.Handler, err = scim.NewServer(&scim.ServerArgs{
		ServiceProviderConfig: &scim.ServiceProviderConfig{MaxResults: 100},
		ResourceTypes: []scim.ResourceType{
			{Name: "User", Endpoint: "/Users", Schema: schema.CoreUserSchema(), Handler: s.Users, SchemaExtensions: []scim.SchemaExtension{{Schema: schema.ExtensionEnterpriseUser()}}},
			{Name: "Group", Endpoint: "/Groups", Schema: schema.CoreGroupSchema(), Handler: s.Groups},
		},
	})
	must(t, err)
	return s
}

// Put adds or replaces a resource, or removes it if its attributes are nil.
func (r *Resources) Put(id string, attributes Attributes) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.ids = nil
	r.byID[id] = attributes
	if attributes == nil {
		delete(r.byID, id)
	}
}

// GetAll is part of scim.ResourceHandler.
func (r *Resources) GetAll(_ *http.Request, asked scim.ListRequestParams) (scim.Page, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.ids == nil {
		r.ids = slices.Sorted(maps.Keys(r.byID))
	}
	page := scim.Page{TotalResults: len(r.ids)}
	rest := r.ids[min(asked.StartIndex-1, len(r.ids)):]
	for _, id := range rest[:min(asked.Count, len(rest))] {
		page.Resources = append(page.Resources, scim.Resource{ID: id, Attributes: maps.Clone(r.byID[id])})
	}
	return page, nil
}

// Members returns the attributes of a group that has the resources with some ids.
func Members(name string, ids ...string) Attributes {
	members := make([]map[string]string, len(ids))
	for i, id := range ids {
		members[i] = map[string]string{"value": id}
	}
	return Attributes{"displayName": name, "members": members}
}
