// This file compiles only if api.h agrees with Khronos's header.
#define VK_NO_PROTOTYPES
#include <vulkan/vulkan_core.h>

#include "api.h"

#define SAME(condition, what) _Static_assert(condition, what " differs from Khronos");

#define CONSTANT(name, value) SAME(name == (value), #name)
TV_CONSTANTS(CONSTANT)
SAME(sizeof(VkResult) == sizeof(int32_t), "VkResult")

#define POINTER(name) SAME(__builtin_types_compatible_p(name, struct name##_T *), #name)
TV_POINTERS(POINTER)
TV_HANDLES(POINTER)

#define OURS(name, ...) struct our_##name { __VA_ARGS__ };
TV_STRUCTS(OURS, TV_FIELD, TV_WORD)

#define STRUCT(name, ...) \
	void check_##name(name *theirs, struct our_##name *ours) { \
		SAME(sizeof *theirs == sizeof *ours && _Alignof(name) == _Alignof(struct our_##name), #name) \
		__VA_ARGS__ \
	}
#define FIELD(type, name, ...) \
	SAME(offsetof(__typeof__(*theirs), name) == offsetof(__typeof__(*ours), name) && sizeof theirs->name == sizeof ours->name, #name)
#define WORD(name) FIELD(uint32_t, name)
TV_STRUCTS(STRUCT, FIELD, WORD)

#define FUNCTION(result, name, parameters) SAME(__builtin_types_compatible_p(PFN_##name, result (VKAPI_PTR *) parameters), #name)
TV_FIRST_FUNCTIONS(FUNCTION)
TV_FUNCTIONS(FUNCTION)
TV_OPTIONAL_FUNCTIONS(FUNCTION)

#define EXTENSION(name, text) SAME(__builtin_strcmp(name##_EXTENSION_NAME, text) == 0, text)
#include "calls.h"
TV_EXTENSIONS(EXTENSION)
