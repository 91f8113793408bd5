import Combine

public protocol DynamicProperty { mutating func update() }
extension DynamicProperty { public mutating func update() {} }

public protocol EnvironmentKey {
    associatedtype Value
    static var defaultValue: Value { get }
}

public struct EnvironmentValues {
    public subscript<Key: EnvironmentKey>(key: Key.Type) -> Key.Value {
        get { fatalError() }
        set {}
    }
}

@propertyWrapper public struct Environment<Value>: DynamicProperty {
    public init(_ path: KeyPath<EnvironmentValues, Value>) {}
    public var wrappedValue: Value { fatalError() }
}

@MainActor @propertyWrapper public struct StateObject<Object: ObservableObject>: DynamicProperty {
    public nonisolated init(wrappedValue: @autoclosure @escaping () -> Object) {}
    public var wrappedValue: Object { fatalError() }
}

@propertyWrapper public struct State<Value>: DynamicProperty {
    public init(wrappedValue: Value) {}
    public var wrappedValue: Value {
        get { fatalError() }
        nonmutating set {}
    }
    public var projectedValue: Binding<Value> { fatalError() }
}

public struct Binding<Value> {
    public init(
        @_inheritActorContext get: @escaping @isolated(any) @Sendable () -> Value,
        @_inheritActorContext set: @escaping @isolated(any) @Sendable (Value) -> Void
    ) {}
}

@MainActor public protocol View {
    associatedtype Body: View
    @ViewBuilder var body: Body { get }
}

/// Every view that is built in.
public protocol Primitive: View {}
extension Primitive { public var body: Never { fatalError() } }
extension Never: Primitive {}
public struct Built: Primitive {}

@MainActor @resultBuilder public struct ViewBuilder {
    public static func buildBlock(_ views: any View...) -> Built { Built() }
    public static func buildOptional(_ view: Built?) -> Built { Built() }
    public static func buildEither(first: Built) -> Built { Built() }
    public static func buildEither(second: Built) -> Built { Built() }
}

public enum ButtonStyle { case borderless }

extension View {
    public func environment<Value>(_ path: WritableKeyPath<EnvironmentValues, Value>, _ value: Value) -> Built {
        Built()
    }
    public func onAppear(perform: (() -> Void)? = nil) -> Built { Built() }
    public func onSubmit(_ action: @escaping () -> Void) -> Built { Built() }
    public func buttonStyle(_ style: ButtonStyle) -> Built { Built() }
    public func swipeActions(@ViewBuilder content: () -> some View) -> Built { Built() }
}

public struct Stack: Primitive { public init(@ViewBuilder content: () -> some View) {} }
public typealias VStack = Stack
public typealias HStack = Stack
public typealias List = Stack
public typealias NavigationStack = Stack
public struct Text: Primitive { public init(_ text: String) {} }
public struct TextField: Primitive { public init(_ title: String, text: Binding<String>) {} }
public struct TextEditor: Primitive { public init(text: Binding<String>) {} }
public struct ShareLink: Primitive { public init(item: String) {} }
public struct Button: Primitive { public init(_ title: String, action: @escaping @MainActor () -> Void) {} }
public struct NavigationLink: Primitive { public init(_ title: String, @ViewBuilder destination: () -> some View) {} }
public struct ForEach: Primitive {
    public init<Item: Identifiable>(_ items: [Item], @ViewBuilder content: @escaping (Item) -> some View) {}
}

@MainActor public protocol Scene {}
public struct WindowGroup: Scene { public init(@ViewBuilder content: () -> some View) {} }

@MainActor public protocol App {
    associatedtype Body: Scene
    var body: Body { get }
    init()
}
extension App { public static func main() {} }
