//go:build !unix

package statedir

import "os"

// HandOver does nothing here, where a new file inherits its folder's access list.
func HandOver(*os.File) {}
