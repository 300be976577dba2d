package server

// Operations maps "METHOD path" of each route of the API to its role and query parameters.
func Operations() map[string][]string {
	operations := map[string][]string{}
	for _, rt := range routes {
		if !rt.page {
			operations[rt.method+" "+rt.path] = append([]string{rt.role}, rt.query...)
		}
	}
	return operations
}
