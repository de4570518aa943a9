// The steps whose structures point to one another, which Go cannot pass. Vulkan's handles all stay on this side.
#include "api.h"

// X(name, text). The last only adds a property, and is never enabled.
#define TV_EXTENSIONS(X) \
	X(VK_KHR_COOPERATIVE_MATRIX, "VK_KHR_cooperative_matrix") \
	X(VK_KHR_SHADER_BFLOAT16, "VK_KHR_shader_bfloat16") \
	X(VK_EXT_SHADER_FLOAT8, "VK_EXT_shader_float8") \
	X(VK_KHR_PIPELINE_EXECUTABLE_PROPERTIES, "VK_KHR_pipeline_executable_properties") \
	X(VK_EXT_PCI_BUS_INFO, "VK_EXT_pci_bus_info")
#define TV_INDEX(name, text) HAS_##name,
enum { TV_EXTENSIONS(TV_INDEX) TV_EXTENSION_COUNT };

enum { TV_MAX_DEVICES = 64, TV_MAX_SHAPES = 1024, TV_BINDINGS = 5, TV_ARGUMENTS = 4, TV_MAX_CONSTANTS = 16, TV_MAX_TEXTS = 16 };

#define TV_MEMBER(result, name, parameters) result (VKAPI_PTR *name) parameters;
typedef struct { TV_FIRST_FUNCTIONS(TV_MEMBER) TV_FUNCTIONS(TV_MEMBER) TV_OPTIONAL_FUNCTIONS(TV_MEMBER) } tv_functions;
extern tv_functions tv;

// tv_status is a result with the function that gave it. A result of 0 beside a function means that it is missing.
typedef struct {
	const char *function;
	int32_t result;
} tv_status;

#define TRY(function, ...) \
	do { \
		VkResult result = tv.function(__VA_ARGS__); \
		if (result != VK_SUCCESS && result != VK_INCOMPLETE) return (tv_status){#function, result}; \
	} while (0)
#define TV_OK ((tv_status){NULL, VK_SUCCESS})

// tv_physical is all that the driver says of a device. What its version or extensions do not cover stays zero.
typedef struct {
	VkPhysicalDevice handle;
	uint32_t has[TV_EXTENSION_COUNT];

	VkPhysicalDeviceProperties2 base;
	VkPhysicalDeviceIDProperties id;
	VkPhysicalDeviceDriverProperties driver;
	VkPhysicalDeviceFloatControlsProperties controls;
	VkPhysicalDevicePCIBusInfoPropertiesEXT pci;
	VkPhysicalDeviceSubgroupProperties subgroup;
	VkPhysicalDeviceSubgroupSizeControlProperties sizes;
	VkPhysicalDeviceCooperativeMatrixPropertiesKHR stages;

	VkPhysicalDeviceFeatures2 features; // the head of a chain through these:
	VkPhysicalDevice16BitStorageFeatures storage16;
	VkPhysicalDevice8BitStorageFeatures storage8;
	VkPhysicalDeviceShaderFloat16Int8Features fp16;
	VkPhysicalDeviceVulkanMemoryModelFeatures model;
	VkPhysicalDeviceSubgroupSizeControlFeatures control;
	VkPhysicalDeviceMaintenance4Features maintenance;
	VkPhysicalDeviceCooperativeMatrixFeaturesKHR matrix;
	VkPhysicalDeviceShaderBfloat16FeaturesKHR bf16;
	VkPhysicalDeviceShaderFloat8FeaturesEXT fp8;
	VkPhysicalDevicePipelineExecutablePropertiesFeaturesKHR executable;

	uint32_t shape_count;
	VkCooperativeMatrixPropertiesKHR shapes[TV_MAX_SHAPES];
} tv_physical;

// tv_context is an open device, with one buffer whose parts are the bindings of every shader.
typedef struct {
	const tv_physical *physical;
	VkDevice device;
	VkQueue queue;
	VkBuffer buffer;
	VkDeviceMemory memory;
	void *mapped;
	VkDescriptorSetLayout set_layout;
	VkDescriptorPool descriptors;
	VkDescriptorSet set;
	VkPipelineLayout layout;
	VkCommandPool pool;
	VkCommandBuffer commands;
	VkFence fence;
} tv_context;

typedef struct {
	VkPipeline pipeline;
	uint32_t text_count;
	VkPipelineExecutableInternalRepresentationKHR texts[TV_MAX_TEXTS];
} tv_program;

// list.c. tv_start takes what package library loaded, and makes the one instance, which is never destroyed.
typedef void *(*tv_finder)(void *library, const char *symbol);
tv_status tv_start(void *library, tv_finder find, uint32_t *count);
tv_status tv_describe(uint32_t index, tv_physical *p);
extern const char *const tv_extensions[TV_EXTENSION_COUNT];

// run.c. Each structure starts as zeros, and must be released even if it was made only in part.
tv_status tv_open(tv_context *c, const tv_physical *p, const uint64_t sizes[TV_BINDINGS]);
void tv_close(tv_context *c);
tv_status tv_compile(tv_context *c, tv_program *p, const uint32_t *code, size_t size, const uint32_t *constants, uint32_t count,
	uint32_t subgroup_size);
tv_status tv_read_texts(tv_context *c, tv_program *p);
void tv_release(tv_context *c, tv_program *p);
tv_status tv_record(tv_context *c, const tv_program *p, uint32_t groups, const uint32_t arguments[TV_ARGUMENTS]);
tv_status tv_submit(tv_context *c, uint64_t nanoseconds);
