// The part of Vulkan that tcprobe calls, so that building needs no SDK.
// A test compiles every line of it against Khronos's vulkan_core.h. Flags and enumerations are all uint32_t here.
#ifndef TCPROBE_VULKAN_API_H
#define TCPROBE_VULKAN_API_H

#include <stddef.h>
#include <stdint.h>

// X(name, value)
#define TV_CONSTANTS(X) \
	X(VK_SUCCESS, 0) \
	X(VK_INCOMPLETE, 5) \
	X(VK_ERROR_OUT_OF_HOST_MEMORY, -1) \
	X(VK_ERROR_FEATURE_NOT_PRESENT, -8) \
	X(VK_API_VERSION_1_2, 0x402000) \
	X(VK_API_VERSION_1_3, 0x403000) \
	X(VK_ACCESS_HOST_READ_BIT, 0x2000) \
	X(VK_ACCESS_SHADER_WRITE_BIT, 0x40) \
	X(VK_BUFFER_USAGE_STORAGE_BUFFER_BIT, 0x20) \
	X(VK_COMMAND_BUFFER_USAGE_ONE_TIME_SUBMIT_BIT, 1) \
	X(VK_COMMAND_POOL_CREATE_RESET_COMMAND_BUFFER_BIT, 2) \
	X(VK_DESCRIPTOR_TYPE_STORAGE_BUFFER, 7) \
	X(VK_MEMORY_PROPERTY_HOST_VISIBLE_BIT, 2) \
	X(VK_MEMORY_PROPERTY_HOST_COHERENT_BIT, 4) \
	X(VK_MEMORY_PROPERTY_HOST_CACHED_BIT, 8) \
	X(VK_PHYSICAL_DEVICE_TYPE_CPU, 4) \
	X(VK_PIPELINE_BIND_POINT_COMPUTE, 1) \
	X(VK_PIPELINE_CREATE_CAPTURE_INTERNAL_REPRESENTATIONS_BIT_KHR, 0x80) \
	X(VK_PIPELINE_SHADER_STAGE_CREATE_REQUIRE_FULL_SUBGROUPS_BIT, 2) \
	X(VK_PIPELINE_STAGE_COMPUTE_SHADER_BIT, 0x800) \
	X(VK_PIPELINE_STAGE_HOST_BIT, 0x4000) \
	X(VK_QUEUE_GRAPHICS_BIT, 1) \
	X(VK_QUEUE_COMPUTE_BIT, 2) \
	X(VK_SHADER_STAGE_COMPUTE_BIT, 0x20) \
	X(VK_SUBGROUP_FEATURE_VOTE_BIT, 2) \
	X(VK_STRUCTURE_TYPE_APPLICATION_INFO, 0) \
	X(VK_STRUCTURE_TYPE_INSTANCE_CREATE_INFO, 1) \
	X(VK_STRUCTURE_TYPE_DEVICE_QUEUE_CREATE_INFO, 2) \
	X(VK_STRUCTURE_TYPE_DEVICE_CREATE_INFO, 3) \
	X(VK_STRUCTURE_TYPE_SUBMIT_INFO, 4) \
	X(VK_STRUCTURE_TYPE_MEMORY_ALLOCATE_INFO, 5) \
	X(VK_STRUCTURE_TYPE_FENCE_CREATE_INFO, 8) \
	X(VK_STRUCTURE_TYPE_BUFFER_CREATE_INFO, 12) \
	X(VK_STRUCTURE_TYPE_SHADER_MODULE_CREATE_INFO, 16) \
	X(VK_STRUCTURE_TYPE_PIPELINE_SHADER_STAGE_CREATE_INFO, 18) \
	X(VK_STRUCTURE_TYPE_COMPUTE_PIPELINE_CREATE_INFO, 29) \
	X(VK_STRUCTURE_TYPE_PIPELINE_LAYOUT_CREATE_INFO, 30) \
	X(VK_STRUCTURE_TYPE_DESCRIPTOR_SET_LAYOUT_CREATE_INFO, 32) \
	X(VK_STRUCTURE_TYPE_DESCRIPTOR_POOL_CREATE_INFO, 33) \
	X(VK_STRUCTURE_TYPE_DESCRIPTOR_SET_ALLOCATE_INFO, 34) \
	X(VK_STRUCTURE_TYPE_WRITE_DESCRIPTOR_SET, 35) \
	X(VK_STRUCTURE_TYPE_COMMAND_POOL_CREATE_INFO, 39) \
	X(VK_STRUCTURE_TYPE_COMMAND_BUFFER_ALLOCATE_INFO, 40) \
	X(VK_STRUCTURE_TYPE_COMMAND_BUFFER_BEGIN_INFO, 42) \
	X(VK_STRUCTURE_TYPE_MEMORY_BARRIER, 46) \
	X(VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_FEATURES_2, 1000059000) \
	X(VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_PROPERTIES_2, 1000059001) \
	X(VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_ID_PROPERTIES, 1000071004) \
	X(VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_SHADER_FLOAT16_INT8_FEATURES, 1000082000) \
	X(VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_16BIT_STORAGE_FEATURES, 1000083000) \
	X(VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_SUBGROUP_PROPERTIES, 1000094000) \
	X(VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_SHADER_BFLOAT16_FEATURES_KHR, 1000141000) \
	X(VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_8BIT_STORAGE_FEATURES, 1000177000) \
	X(VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_DRIVER_PROPERTIES, 1000196000) \
	X(VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_FLOAT_CONTROLS_PROPERTIES, 1000197000) \
	X(VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_VULKAN_MEMORY_MODEL_FEATURES, 1000211000) \
	X(VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_PCI_BUS_INFO_PROPERTIES_EXT, 1000212000) \
	X(VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_SUBGROUP_SIZE_CONTROL_PROPERTIES, 1000225000) \
	X(VK_STRUCTURE_TYPE_PIPELINE_SHADER_STAGE_REQUIRED_SUBGROUP_SIZE_CREATE_INFO, 1000225001) \
	X(VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_SUBGROUP_SIZE_CONTROL_FEATURES, 1000225002) \
	X(VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_PIPELINE_EXECUTABLE_PROPERTIES_FEATURES_KHR, 1000269000) \
	X(VK_STRUCTURE_TYPE_PIPELINE_INFO_KHR, 1000269001) \
	X(VK_STRUCTURE_TYPE_PIPELINE_EXECUTABLE_INFO_KHR, 1000269003) \
	X(VK_STRUCTURE_TYPE_PIPELINE_EXECUTABLE_INTERNAL_REPRESENTATION_KHR, 1000269005) \
	X(VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_MAINTENANCE_4_FEATURES, 1000413000) \
	X(VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_COOPERATIVE_MATRIX_FEATURES_KHR, 1000506000) \
	X(VK_STRUCTURE_TYPE_COOPERATIVE_MATRIX_PROPERTIES_KHR, 1000506001) \
	X(VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_COOPERATIVE_MATRIX_PROPERTIES_KHR, 1000506002) \
	X(VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_SHADER_FLOAT8_FEATURES_EXT, 1000567000)

// Handles that are always pointers, and those that have 64 bits on every machine.
#define TV_POINTERS(X) X(VkInstance) X(VkPhysicalDevice) X(VkDevice) X(VkQueue) X(VkCommandBuffer)
#define TV_HANDLES(X) \
	X(VkBuffer) X(VkCommandPool) X(VkDescriptorPool) X(VkDescriptorSet) X(VkDescriptorSetLayout) X(VkDeviceMemory) \
	X(VkFence) X(VkPipeline) X(VkPipelineCache) X(VkPipelineLayout) X(VkShaderModule)

// Structures of which tcprobe passes only null pointers.
#define TV_UNUSED(X) \
	X(VkAllocationCallbacks) X(VkBufferMemoryBarrier) X(VkCopyDescriptorSet) X(VkImageMemoryBarrier) \
	X(VkPipelineExecutablePropertiesKHR)

// S(name, fields), where a field is F(type, name, any dimension), or U(name) for a uint32_t. An array may stand for a
// structure whose fields tcprobe does not read.
#define TV_HEAD(F, U) U(sType) F(void *, pNext)
#define TV_STRUCTS(S, F, U) \
	S(VkApplicationInfo, TV_HEAD(F, U) F(const char *, pApplicationName) U(applicationVersion) \
		F(const char *, pEngineName) U(engineVersion) U(apiVersion)) \
	S(VkInstanceCreateInfo, TV_HEAD(F, U) U(flags) F(const VkApplicationInfo *, pApplicationInfo) U(enabledLayerCount) \
		F(void *, ppEnabledLayerNames) U(enabledExtensionCount) F(void *, ppEnabledExtensionNames)) \
	S(VkExtensionProperties, F(char, extensionName, [256]) U(specVersion)) \
	S(VkQueueFamilyProperties, U(queueFlags) U(queueCount) U(timestampValidBits) F(uint32_t, minImageTransferGranularity, [3])) \
	S(VkPhysicalDeviceProperties, U(apiVersion) U(driverVersion) U(vendorID) U(deviceID) U(deviceType) \
		F(char, deviceName, [256]) F(uint8_t, pipelineCacheUUID, [16]) F(uint64_t, limits, [63]) F(uint32_t, sparseProperties, [5])) \
	S(VkPhysicalDeviceProperties2, TV_HEAD(F, U) F(VkPhysicalDeviceProperties, properties)) \
	S(VkPhysicalDeviceIDProperties, TV_HEAD(F, U) F(uint8_t, deviceUUID, [16]) F(uint8_t, driverUUID, [16]) \
		F(uint8_t, deviceLUID, [8]) U(deviceNodeMask) U(deviceLUIDValid)) \
	S(VkPhysicalDeviceDriverProperties, TV_HEAD(F, U) U(driverID) F(char, driverName, [256]) F(char, driverInfo, [256]) \
		F(uint8_t, conformanceVersion, [4])) \
	S(VkPhysicalDeviceFloatControlsProperties, TV_HEAD(F, U) U(denormBehaviorIndependence) U(roundingModeIndependence) \
		U(shaderSignedZeroInfNanPreserveFloat16) U(shaderSignedZeroInfNanPreserveFloat32) U(shaderSignedZeroInfNanPreserveFloat64) \
		U(shaderDenormPreserveFloat16) U(shaderDenormPreserveFloat32) U(shaderDenormPreserveFloat64) \
		U(shaderDenormFlushToZeroFloat16) U(shaderDenormFlushToZeroFloat32) U(shaderDenormFlushToZeroFloat64) \
		U(shaderRoundingModeRTEFloat16) U(shaderRoundingModeRTEFloat32) U(shaderRoundingModeRTEFloat64) \
		U(shaderRoundingModeRTZFloat16) U(shaderRoundingModeRTZFloat32) U(shaderRoundingModeRTZFloat64)) \
	S(VkPhysicalDevicePCIBusInfoPropertiesEXT, TV_HEAD(F, U) U(pciDomain) U(pciBus) U(pciDevice) U(pciFunction)) \
	S(VkPhysicalDeviceSubgroupProperties, TV_HEAD(F, U) U(subgroupSize) U(supportedStages) U(supportedOperations) \
		U(quadOperationsInAllStages)) \
	S(VkPhysicalDeviceSubgroupSizeControlProperties, TV_HEAD(F, U) U(minSubgroupSize) U(maxSubgroupSize) \
		U(maxComputeWorkgroupSubgroups) U(requiredSubgroupSizeStages)) \
	S(VkPhysicalDeviceCooperativeMatrixPropertiesKHR, TV_HEAD(F, U) U(cooperativeMatrixSupportedStages)) \
	S(VkCooperativeMatrixPropertiesKHR, TV_HEAD(F, U) U(MSize) U(NSize) U(KSize) U(AType) U(BType) U(CType) U(ResultType) \
		U(saturatingAccumulation) U(scope)) \
	S(VkPhysicalDeviceFeatures2, TV_HEAD(F, U) F(uint32_t, features, [55])) \
	S(VkPhysicalDevice16BitStorageFeatures, TV_HEAD(F, U) U(storageBuffer16BitAccess) U(uniformAndStorageBuffer16BitAccess) \
		U(storagePushConstant16) U(storageInputOutput16)) \
	S(VkPhysicalDevice8BitStorageFeatures, TV_HEAD(F, U) U(storageBuffer8BitAccess) U(uniformAndStorageBuffer8BitAccess) \
		U(storagePushConstant8)) \
	S(VkPhysicalDeviceShaderFloat16Int8Features, TV_HEAD(F, U) U(shaderFloat16) U(shaderInt8)) \
	S(VkPhysicalDeviceVulkanMemoryModelFeatures, TV_HEAD(F, U) U(vulkanMemoryModel) U(vulkanMemoryModelDeviceScope) \
		U(vulkanMemoryModelAvailabilityVisibilityChains)) \
	S(VkPhysicalDeviceSubgroupSizeControlFeatures, TV_HEAD(F, U) U(subgroupSizeControl) U(computeFullSubgroups)) \
	S(VkPhysicalDeviceMaintenance4Features, TV_HEAD(F, U) U(maintenance4)) \
	S(VkPhysicalDeviceCooperativeMatrixFeaturesKHR, TV_HEAD(F, U) U(cooperativeMatrix) U(cooperativeMatrixRobustBufferAccess)) \
	S(VkPhysicalDeviceShaderBfloat16FeaturesKHR, TV_HEAD(F, U) U(shaderBFloat16Type) U(shaderBFloat16DotProduct) \
		U(shaderBFloat16CooperativeMatrix)) \
	S(VkPhysicalDeviceShaderFloat8FeaturesEXT, TV_HEAD(F, U) U(shaderFloat8) U(shaderFloat8CooperativeMatrix)) \
	S(VkPhysicalDevicePipelineExecutablePropertiesFeaturesKHR, TV_HEAD(F, U) U(pipelineExecutableInfo)) \
	S(VkDeviceQueueCreateInfo, TV_HEAD(F, U) U(flags) U(queueFamilyIndex) U(queueCount) F(const float *, pQueuePriorities)) \
	S(VkDeviceCreateInfo, TV_HEAD(F, U) U(flags) U(queueCreateInfoCount) F(const VkDeviceQueueCreateInfo *, pQueueCreateInfos) \
		U(enabledLayerCount) F(void *, ppEnabledLayerNames) U(enabledExtensionCount) \
		F(const char *const *, ppEnabledExtensionNames) F(void *, pEnabledFeatures)) \
	S(VkMemoryType, U(propertyFlags) U(heapIndex)) \
	S(VkMemoryHeap, F(uint64_t, size) U(flags)) \
	S(VkPhysicalDeviceMemoryProperties, U(memoryTypeCount) F(VkMemoryType, memoryTypes, [32]) U(memoryHeapCount) \
		F(VkMemoryHeap, memoryHeaps, [16])) \
	S(VkBufferCreateInfo, TV_HEAD(F, U) U(flags) F(uint64_t, size) U(usage) U(sharingMode) U(queueFamilyIndexCount) \
		F(void *, pQueueFamilyIndices)) \
	S(VkMemoryRequirements, F(uint64_t, size) F(uint64_t, alignment) U(memoryTypeBits)) \
	S(VkMemoryAllocateInfo, TV_HEAD(F, U) F(uint64_t, allocationSize) U(memoryTypeIndex)) \
	S(VkDescriptorSetLayoutBinding, U(binding) U(descriptorType) U(descriptorCount) U(stageFlags) F(void *, pImmutableSamplers)) \
	S(VkDescriptorSetLayoutCreateInfo, TV_HEAD(F, U) U(flags) U(bindingCount) F(const VkDescriptorSetLayoutBinding *, pBindings)) \
	S(VkDescriptorPoolSize, U(type) U(descriptorCount)) \
	S(VkDescriptorPoolCreateInfo, TV_HEAD(F, U) U(flags) U(maxSets) U(poolSizeCount) F(const VkDescriptorPoolSize *, pPoolSizes)) \
	S(VkDescriptorSetAllocateInfo, TV_HEAD(F, U) F(VkDescriptorPool, descriptorPool) U(descriptorSetCount) \
		F(const VkDescriptorSetLayout *, pSetLayouts)) \
	S(VkDescriptorBufferInfo, F(VkBuffer, buffer) F(uint64_t, offset) F(uint64_t, range)) \
	S(VkWriteDescriptorSet, TV_HEAD(F, U) F(VkDescriptorSet, dstSet) U(dstBinding) U(dstArrayElement) U(descriptorCount) \
		U(descriptorType) F(void *, pImageInfo) F(const VkDescriptorBufferInfo *, pBufferInfo) F(void *, pTexelBufferView)) \
	S(VkPushConstantRange, U(stageFlags) U(offset) U(size)) \
	S(VkPipelineLayoutCreateInfo, TV_HEAD(F, U) U(flags) U(setLayoutCount) F(const VkDescriptorSetLayout *, pSetLayouts) \
		U(pushConstantRangeCount) F(const VkPushConstantRange *, pPushConstantRanges)) \
	S(VkShaderModuleCreateInfo, TV_HEAD(F, U) U(flags) F(size_t, codeSize) F(const uint32_t *, pCode)) \
	S(VkSpecializationMapEntry, U(constantID) U(offset) F(size_t, size)) \
	S(VkSpecializationInfo, U(mapEntryCount) F(const VkSpecializationMapEntry *, pMapEntries) F(size_t, dataSize) \
		F(const void *, pData)) \
	S(VkPipelineShaderStageRequiredSubgroupSizeCreateInfo, TV_HEAD(F, U) U(requiredSubgroupSize)) \
	S(VkPipelineShaderStageCreateInfo, TV_HEAD(F, U) U(flags) U(stage) F(VkShaderModule, module) F(const char *, pName) \
		F(const VkSpecializationInfo *, pSpecializationInfo)) \
	S(VkComputePipelineCreateInfo, TV_HEAD(F, U) U(flags) F(VkPipelineShaderStageCreateInfo, stage) F(VkPipelineLayout, layout) \
		F(VkPipeline, basePipelineHandle) F(int32_t, basePipelineIndex)) \
	S(VkPipelineInfoKHR, TV_HEAD(F, U) F(VkPipeline, pipeline)) \
	S(VkPipelineExecutableInfoKHR, TV_HEAD(F, U) F(VkPipeline, pipeline) U(executableIndex)) \
	S(VkPipelineExecutableInternalRepresentationKHR, TV_HEAD(F, U) F(char, name, [256]) F(char, description, [256]) U(isText) \
		F(size_t, dataSize) F(void *, pData)) \
	S(VkCommandPoolCreateInfo, TV_HEAD(F, U) U(flags) U(queueFamilyIndex)) \
	S(VkCommandBufferAllocateInfo, TV_HEAD(F, U) F(VkCommandPool, commandPool) U(level) U(commandBufferCount)) \
	S(VkCommandBufferBeginInfo, TV_HEAD(F, U) U(flags) F(void *, pInheritanceInfo)) \
	S(VkMemoryBarrier, TV_HEAD(F, U) U(srcAccessMask) U(dstAccessMask)) \
	S(VkFenceCreateInfo, TV_HEAD(F, U) U(flags)) \
	S(VkSubmitInfo, TV_HEAD(F, U) U(waitSemaphoreCount) F(void *, pWaitSemaphores) F(void *, pWaitDstStageMask) \
		U(commandBufferCount) F(const VkCommandBuffer *, pCommandBuffers) U(signalSemaphoreCount) F(void *, pSignalSemaphores))

// X(result, name, parameters). These come before there is an instance.
#define TV_FIRST_FUNCTIONS(X) \
	X(PFN_vkVoidFunction, vkGetInstanceProcAddr, (VkInstance, const char *)) \
	X(VkResult, vkCreateInstance, (const VkInstanceCreateInfo *, const VkAllocationCallbacks *, VkInstance *))

#define TV_LIFE(X, type) \
	X(VkResult, vkCreate##type, (VkDevice, const Vk##type##CreateInfo *, const VkAllocationCallbacks *, Vk##type *)) \
	X(void, vkDestroy##type, (VkDevice, Vk##type, const VkAllocationCallbacks *))

// Every loader has these.
#define TV_FUNCTIONS(X) \
	X(VkResult, vkEnumeratePhysicalDevices, (VkInstance, uint32_t *, VkPhysicalDevice *)) \
	X(VkResult, vkEnumerateDeviceExtensionProperties, (VkPhysicalDevice, const char *, uint32_t *, VkExtensionProperties *)) \
	X(void, vkGetPhysicalDeviceProperties, (VkPhysicalDevice, VkPhysicalDeviceProperties *)) \
	X(void, vkGetPhysicalDeviceProperties2, (VkPhysicalDevice, VkPhysicalDeviceProperties2 *)) \
	X(void, vkGetPhysicalDeviceFeatures2, (VkPhysicalDevice, VkPhysicalDeviceFeatures2 *)) \
	X(void, vkGetPhysicalDeviceMemoryProperties, (VkPhysicalDevice, VkPhysicalDeviceMemoryProperties *)) \
	X(void, vkGetPhysicalDeviceQueueFamilyProperties, (VkPhysicalDevice, uint32_t *, VkQueueFamilyProperties *)) \
	X(VkResult, vkCreateDevice, (VkPhysicalDevice, const VkDeviceCreateInfo *, const VkAllocationCallbacks *, VkDevice *)) \
	X(void, vkDestroyDevice, (VkDevice, const VkAllocationCallbacks *)) \
	X(void, vkGetDeviceQueue, (VkDevice, uint32_t, uint32_t, VkQueue *)) \
	TV_LIFE(X, Buffer) TV_LIFE(X, CommandPool) TV_LIFE(X, DescriptorPool) TV_LIFE(X, DescriptorSetLayout) \
	TV_LIFE(X, Fence) TV_LIFE(X, PipelineLayout) TV_LIFE(X, ShaderModule) \
	X(void, vkGetBufferMemoryRequirements, (VkDevice, VkBuffer, VkMemoryRequirements *)) \
	X(VkResult, vkAllocateMemory, (VkDevice, const VkMemoryAllocateInfo *, const VkAllocationCallbacks *, VkDeviceMemory *)) \
	X(void, vkFreeMemory, (VkDevice, VkDeviceMemory, const VkAllocationCallbacks *)) \
	X(VkResult, vkBindBufferMemory, (VkDevice, VkBuffer, VkDeviceMemory, uint64_t)) \
	X(VkResult, vkMapMemory, (VkDevice, VkDeviceMemory, uint64_t, uint64_t, uint32_t, void **)) \
	X(VkResult, vkAllocateDescriptorSets, (VkDevice, const VkDescriptorSetAllocateInfo *, VkDescriptorSet *)) \
	X(void, vkUpdateDescriptorSets, (VkDevice, uint32_t, const VkWriteDescriptorSet *, uint32_t, const VkCopyDescriptorSet *)) \
	X(VkResult, vkCreateComputePipelines, \
		(VkDevice, VkPipelineCache, uint32_t, const VkComputePipelineCreateInfo *, const VkAllocationCallbacks *, VkPipeline *)) \
	X(void, vkDestroyPipeline, (VkDevice, VkPipeline, const VkAllocationCallbacks *)) \
	X(VkResult, vkAllocateCommandBuffers, (VkDevice, const VkCommandBufferAllocateInfo *, VkCommandBuffer *)) \
	X(VkResult, vkBeginCommandBuffer, (VkCommandBuffer, const VkCommandBufferBeginInfo *)) \
	X(VkResult, vkEndCommandBuffer, (VkCommandBuffer)) \
	X(void, vkCmdBindPipeline, (VkCommandBuffer, uint32_t, VkPipeline)) \
	X(void, vkCmdBindDescriptorSets, \
		(VkCommandBuffer, uint32_t, VkPipelineLayout, uint32_t, uint32_t, const VkDescriptorSet *, uint32_t, const uint32_t *)) \
	X(void, vkCmdPushConstants, (VkCommandBuffer, VkPipelineLayout, uint32_t, uint32_t, uint32_t, const void *)) \
	X(void, vkCmdDispatch, (VkCommandBuffer, uint32_t, uint32_t, uint32_t)) \
	X(void, vkCmdPipelineBarrier, (VkCommandBuffer, uint32_t, uint32_t, uint32_t, uint32_t, const VkMemoryBarrier *, \
		uint32_t, const VkBufferMemoryBarrier *, uint32_t, const VkImageMemoryBarrier *)) \
	X(VkResult, vkQueueSubmit, (VkQueue, uint32_t, const VkSubmitInfo *, VkFence)) \
	X(VkResult, vkResetFences, (VkDevice, uint32_t, const VkFence *)) \
	X(VkResult, vkWaitForFences, (VkDevice, uint32_t, const VkFence *, uint32_t, uint64_t))

// These belong to extensions, and may be missing.
#define TV_OPTIONAL_FUNCTIONS(X) \
	X(VkResult, vkGetPhysicalDeviceCooperativeMatrixPropertiesKHR, (VkPhysicalDevice, uint32_t *, VkCooperativeMatrixPropertiesKHR *)) \
	X(VkResult, vkGetPipelineExecutablePropertiesKHR, \
		(VkDevice, const VkPipelineInfoKHR *, uint32_t *, VkPipelineExecutablePropertiesKHR *)) \
	X(VkResult, vkGetPipelineExecutableInternalRepresentationsKHR, \
		(VkDevice, const VkPipelineExecutableInfoKHR *, uint32_t *, VkPipelineExecutableInternalRepresentationKHR *))

#define TV_FIELD(type, name, ...) type name __VA_ARGS__;
#define TV_WORD(name) uint32_t name;

#ifndef VULKAN_CORE_H_

#ifdef _WIN32
#define VKAPI_PTR __stdcall
#else
#define VKAPI_PTR
#endif

typedef int32_t VkResult;
typedef void (VKAPI_PTR *PFN_vkVoidFunction)(void);

#define TV_CONSTANT(name, value) name = value,
enum { TV_CONSTANTS(TV_CONSTANT) };

#define TV_POINTER(name) typedef struct name##_T *name;
#define TV_NUMBER(name) typedef uint64_t name;
TV_POINTERS(TV_POINTER)
#if UINTPTR_MAX == UINT64_MAX
TV_HANDLES(TV_POINTER)
#else
TV_HANDLES(TV_NUMBER)
#endif

#define TV_INCOMPLETE(name) typedef struct name name;
TV_UNUSED(TV_INCOMPLETE)

#define TV_STRUCT(name, ...) typedef struct name { __VA_ARGS__ } name;
TV_STRUCTS(TV_STRUCT, TV_FIELD, TV_WORD)

#endif
#endif
